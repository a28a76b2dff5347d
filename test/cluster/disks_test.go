package cluster_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"path"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/internal/sim"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

const smallDiskBytes = 128 << 20

// withSmallDisk runs test with one host, and with three. The machine with the
// small disk is the only host, or a follower.
func withSmallDisk(t *testing.T, test func(*cluster.Cluster, *client.Schema, *cluster.Machine)) {
	for name, hosts := range map[string]int{"alone": 1, "follower": 3} {
		t.Run(name, func(t *testing.T) {
			cluster.RunHosts(t, hosts, func(c *cluster.Cluster) {
				s := c.Client().Schema(kv.DefaultSchema)
				small := c.WithID(c.WaitSettled(s)[0].Hosts[hosts-1])
				small.Stop()
				small.Disk.SetCapacity(smallDiskBytes)
				small.Start()
				c.WaitHealthy()
				test(c, s, small)
			})
		})
	}
}

// putUntilFull adds to pairs until puts stay refused: the engine can find a
// little more room in a compaction or a restart. It paces itself, as fake disks
// would otherwise fill in no time at all.
func putUntilFull(c *cluster.Cluster, s *client.Schema, pairs []kv.Pair) []kv.Pair {
	c.T.Helper()
	const valueBytes = 64 << 10
	for refusals := 0; refusals < 50; time.Sleep(50 * time.Millisecond) {
		pair := kv.Pair{Key: fmt.Append(nil, "kz", time.Now().UnixNano()), Value: make([]byte, valueBytes)}
		_, _ = rand.Read(pair.Value)
		if _, err := s.Put(c.Context(), pair.Key, pair.Value); err != nil {
			wantError(c, err, kv.ErrDiskFull)
			refusals++
		} else if pairs, refusals = append(pairs, pair), 0; len(pairs)*valueBytes > smallDiskBytes {
			c.T.Fatal("more was written than the disk holds")
		}
	}
	return pairs
}

// wantServiceWhileFull checks all that a full host owes, before and after a
// restart, and returns the pairs that it has not deleted.
func wantServiceWhileFull(c *cluster.Cluster, s *client.Schema, full *cluster.Machine, pairs []kv.Pair) []kv.Pair {
	c.T.Helper()
	for _, restart := range []bool{false, true} {
		if restart {
			full.PowerOff()
			full.Start()
			// A read finds the old connection broken, which would leave a write in doubt.
			wantPairs(c, s, kv.Range{}, pairs)
		}
		pairs = putUntilFull(c, s, pairs)
		waitState(c, full.ID(), kv.HostFull)
		_, err := s.Delete(c.Context(), pairs[0].Key)
		c.Must(err)
		pairs = pairs[1:]
		wantPairs(c, s, kv.Range{}, pairs)
	}
	return pairs
}

func waitWritable(c *cluster.Cluster, s *client.Schema, m *cluster.Machine) {
	c.T.Helper()
	waitState(c, m.ID(), kv.HostUp)
	c.Eventually(func() error {
		_, err := s.Put(c.Context(), []byte("taken"), []byte("v"))
		return err
	})
	c.WaitEqual()
}

// takeSpace is another program, whose file leaves only so much free.
func takeSpace(c *cluster.Cluster, disk *sim.Disk, name string, leftBytes int64) {
	c.T.Helper()
	files := disk.FS()
	file, err := files.Create(name, vfs.WriteCategoryUnspecified)
	c.Must(err)
	root, err := files.OpenDir("/")
	c.Must(err)
	usage, err := files.GetDiskUsage("/")
	c.Must(err)
	c.Must(errors.Join(file.Preallocate(0, int64(usage.AvailBytes)-leftBytes), file.Close(), root.Sync(), root.Close()))
}

func TestAFullDiskRefusesPutsUntilDeletesMakeRoom(t *testing.T) {
	withSmallDisk(t, func(c *cluster.Cluster, s *client.Schema, small *cluster.Machine) {
		// This leaves 12 MiB over the reserve, which is then enough to compact them.
		takeSpace(c, small.Disk, "/other", 28<<20)
		wantServiceWhileFull(c, s, small, nil)
		c.Must(s.DeleteRange(c.Context(), kv.Range{}))
		waitWritable(c, s, small)
	})
}

func TestAHostOutlivesAnotherProgramTakingAllItsSpace(t *testing.T) {
	withSmallDisk(t, func(c *cluster.Cluster, s *client.Schema, small *cluster.Machine) {
		pairs := fill(c, s, "k", 10, 20<<10)
		time.Sleep(time.Second)
		takeSpace(c, small.Disk, "/other", 0)
		pairs = wantServiceWhileFull(c, s, small, pairs)
		c.Must(small.Disk.FS().Remove("/other"))
		waitWritable(c, s, small)
		wantPairs(c, s, kv.Prefix([]byte("k")), pairs)

		// The ballast is back for the next time.
		_, err := s.Delete(c.Context(), []byte("taken"))
		c.Must(err)
		time.Sleep(time.Second)
		takeSpace(c, small.Disk, "/other", 0)
		wantServiceWhileFull(c, s, small, pairs)
	})
}

func TestAFailingDiskStopsItsHostAndLosesNothingAcknowledged(t *testing.T) {
	for _, hosts := range []int{1, 3} {
		t.Run(fmt.Sprint(hosts), func(t *testing.T) {
			cluster.RunHosts(t, hosts, func(c *cluster.Cluster) {
				s := c.Client().Schema(kv.DefaultSchema)
				majority := c.WaitSettled(s)[0].Hosts[:hosts/2+1]
				pairs := fill(c, s, "k", 20, 1000)
				for _, id := range majority {
					c.WithID(id).Disk.FailSyncs()
				}
				if _, err := s.Put(c.Within(5*time.Second), []byte("unsynced"), nil); err == nil {
					c.T.Fatal("a write was acknowledged that no majority could sync")
				}
				for _, id := range majority {
					m := c.WithID(id)
					if fault := m.WaitFault(); fault == nil || !strings.Contains(fault.Error(), syscall.EIO.Error()) {
						c.T.Fatalf("%s stops with %v", m.Name, fault)
					}
					m.Disk.Crash(0, 1)
					m.Start()
				}
				wantPairs(c, s, kv.Prefix([]byte("k")), pairs)
				c.WaitEqual()
			})
		})
	}
}

// newestEngineFile returns the path and contents of the last file of a kind.
func newestEngineFile(c *cluster.Cluster, m *cluster.Machine, extension string) (name string, contents []byte) {
	c.T.Helper()
	files, dir := m.Disk.FS(), path.Join(m.Config.Data, "store")
	names, err := files.List(dir)
	c.Must(err)
	names = slices.DeleteFunc(names, func(name string) bool { return path.Ext(name) != extension })
	name = path.Join(dir, slices.Max(names))
	return name, readFile(c, m, name)
}

func readFile(c *cluster.Cluster, m *cluster.Machine, name string) []byte {
	c.T.Helper()
	file, err := m.Disk.FS().Open(name)
	c.Must(err)
	contents, err := io.ReadAll(file)
	c.Must(errors.Join(err, file.Close()))
	return contents
}

func rewriteFile(c *cluster.Cluster, m *cluster.Machine, name string, contents []byte) {
	c.T.Helper()
	file, err := m.Disk.FS().Create(name, vfs.WriteCategoryUnspecified)
	c.Must(err)
	_, err = file.Write(contents)
	c.Must(errors.Join(err, file.Sync(), file.Close()))
}

func TestAHostStartsWithATornWriteAheadLog(t *testing.T) {
	for name, tear := range map[string]func(tail []byte) []byte{
		"cut short":   func(tail []byte) []byte { return tail[:len(tail)/2] },
		"with a hole": func(tail []byte) []byte { clear(tail[len(tail)/2:][:4096]); return tail },
		"garbage":     func(tail []byte) []byte { return bytes.Repeat([]byte{0xa5}, len(tail)) },
	} {
		t.Run(name, func(t *testing.T) {
			cluster.RunHosts(t, 1, func(c *cluster.Cluster) {
				s, m := c.Client().Schema(kv.DefaultSchema), c.Machines[0]
				m.Stop()
				m.Start()
				pairs := fill(c, s, "k", 20, 1000)
				release := m.Disk.HoldSyncs()
				_, synced := newestEngineFile(c, m, ".log")
				_, err := s.Put(c.Within(100*time.Millisecond), []byte("torn"), bytes.Repeat([]byte("v"), 100<<10))
				wantError(c, err, kv.ErrOutcomeUnknown)
				m.Kill()
				release()

				log, written := newestEngineFile(c, m, ".log")
				rewriteFile(c, m, log, append(synced, tear(written[len(synced):])...))
				m.Start()
				wantPairs(c, s, kv.Range{}, pairs)
				put(c, s, "later", "v")
			})
		})
	}
}

func TestDamageToSyncedDataIsNamedAndNeverServed(t *testing.T) {
	for _, extension := range []string{".log", ".sst"} {
		t.Run(extension, func(t *testing.T) {
			cluster.RunHosts(t, 1, func(c *cluster.Cluster) {
				s, m := c.Client().Schema(kv.DefaultSchema), c.Machines[0]
				var pairs []kv.Pair
				for prefix := "k"; len(prefix) <= 10; prefix += "k" {
					pairs = append(pairs, fill(c, s, prefix, 1, 4<<10)...)
				}
				if m.Kill(); extension == ".sst" {
					c.Must(openEngine(c, m, m.Disk).Close()) // which turns the log into a table
				}
				name, contents := newestEngineFile(c, m, extension)
				// The value is there twice: as a record, and in the partition's log.
				for rest, mark := contents, pairs[4].Value[:8]; bytes.Contains(rest, mark); {
					rest[bytes.Index(rest, mark)] ^= 1
				}
				rewriteFile(c, m, name, contents)

				fault := m.TryStart()
				if fault == nil {
					if record, err := s.Get(c.Within(5*time.Second), pairs[4].Key); err == nil || errors.Is(err, kv.ErrNotFound) {
						c.T.Fatalf("the damaged record reads as %.8x, %v", record.Value, err)
					}
					fault = m.WaitFault()
				}
				if fault == nil || !strings.Contains(fault.Error(), name+" is damaged") {
					c.T.Fatalf("with %s damaged the fault is %v", name, fault)
				}
			})
		})
	}
}

func openEngine(c *cluster.Cluster, m *cluster.Machine, disk *sim.Disk) *store.Engine {
	c.T.Helper()
	engine, err := store.Open(store.Options{
		FS: disk.FS(), Dir: m.Config.Data, CacheBytes: m.Config.CacheBytes,
		Log: slog.New(slog.DiscardHandler), Fault: func(err error) { c.T.Error(err) },
	})
	c.Must(err)
	return engine
}

func TestACheckFindsAReplicaThatDiffersAndOneThatIsDown(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		admin, odd := c.Client(), c.Machines[2]
		put(c, admin.Schema(kv.DefaultSchema), "k", "genuine")
		c.WaitEqual()
		odd.Stop()
		found, err := admin.Check(c.Context())
		namesIt := func(text string) bool { return strings.Contains(text, fmt.Sprint("host ", odd.ID())) }
		if c.Must(err); len(found.Differences) > 0 || !slices.ContainsFunc(found.Unchecked, namesIt) {
			c.T.Fatalf("with a host down the check finds %+v", found)
		}

		engine := openEngine(c, odd, odd.Disk)
		w := engine.NewWrites()
		c.Must(engine.Ascend(store.Records.All(), func(key, value []byte) (bool, error) {
			if head, ok := bytes.CutSuffix(value, []byte("genuine")); ok {
				w.Set(key, head, []byte("altered"))
			}
			return true, nil
		}))
		c.Must(errors.Join(w.Commit(), engine.Close()))
		odd.Start()
		c.WaitHealthy()
		found, err = admin.Check(c.Context())
		if c.Must(err); len(found.Differences) != 1 || !namesIt(found.Differences[0]) {
			c.T.Fatalf("with a record altered the check finds %+v", found)
		}
	})
}

func TestAHostMayLosePowerAtAnyStepOfReceivingAPartition(t *testing.T) {
	for steps, received := 0, false; !received && !t.Failed(); steps++ {
		t.Run(fmt.Sprint(steps), func(t *testing.T) {
			received = true // unless this runs, and finds otherwise
			byHand(t, 4, kv.SchemaSpec{Name: "s"}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
				pairs := fill(c, s, "k", 20, 5<<10)
				from, to := locate(c, s, "k").Hosts[2], c.WithID(outsider(c, s, "k"))
				stalled, moved := to.Disk.StallAfter(steps), make(chan error, 1)
				go func(ctx context.Context, id kv.HostID) { moved <- s.Move(ctx, []byte("k"), from, id) }(c.Context(), to.ID())
				select {
				case <-stalled:
					received = false
					to.PowerOff()
					to.Start()
					c.Notef("the move ends with %v", <-moved) // done or given up: either will do
				case err := <-moved:
					c.Must(err)
					to.PowerOff()
					to.Start()
				}
				if c.WaitTidy(); !slices.Contains(locate(c, s, "k").Hosts, to.ID()) {
					c.Must(s.Move(c.Context(), []byte("k"), from, to.ID()))
				}
				c.WaitEqual()
				wantPairs(c, s, kv.Range{}, pairs)
			})
		})
	}
}

func TestAFollowerThatIsLongDownCostsNoDiskAndOneImage(t *testing.T) {
	const roundBytes = 1 << 20
	byHand(t, 3, kv.SchemaSpec{Name: "s"}, func(c *cluster.Cluster, admin *client.Client, s *client.Schema) {
		hosts := c.WaitSettled(s)[0].Hosts
		leader, behind := c.WithID(hosts[0]), c.WithID(hosts[2])
		// Trimmed entries may take as much as the cache.
		leader.Kill()
		leader.Config.CacheBytes = 4 << 20
		leader.Start()
		c.WaitSettled(s)
		snapshots := c.Logged("took in a partition")
		overwrite := func() {
			fill(c, s, "k", 16, roundBytes/16)
			time.Sleep(100 * time.Millisecond)
		}
		set(c, admin, "split.size=8MiB")
		behind.Kill()
		for range 64 {
			overwrite()
		}
		time.Sleep(2 * time.Second) // a round of upkeep
		synctest.Wait()
		engine := openEngine(c, leader, leader.CopyDisk())
		// An eighth of split.size is kept, and may occupy twice that. The rest was in memory.
		if logs := engine.Occupied(store.Logs.All()); logs > leader.Config.CacheBytes+3*roundBytes {
			c.T.Errorf("logs take %d MiB of the leader's disk", logs>>20)
		}
		c.Must(engine.Close())

		// More is written during the transfer than is kept for a host that is down.
		set(c, admin, "transfer.rate=448KiB")
		behind.Start()
		for range 40 {
			overwrite()
		}
		c.WaitHealthy()
		c.WaitEqual()
		if snapshots = c.Logged("took in a partition") - snapshots; snapshots != 1 {
			c.T.Errorf("%d Raft snapshots were sent, want 1", snapshots)
		}
	})
}

// The write is in the log, and power is lost before its effect is synced.
func TestAClusterOfOneReadsItsLastWriteRightAfterARestart(t *testing.T) {
	cluster.RunHosts(t, 1, func(c *cluster.Cluster) {
		s, m := c.Client().Schema(kv.DefaultSchema), c.Machines[0]
		for round := range 10 {
			put(c, s, "k", fmt.Sprint(round))
			m.PowerOff()
			m.Start()
			// One sync at a time, so that a read finds it leading before its first
			// entry has brought the lost ones back.
			release := m.Disk.HoldSyncs()
			for range 5 {
				if record, err := s.Get(c.Within(400*time.Millisecond), []byte("k")); !errors.Is(err, kv.ErrUnavailable) && string(record.Value) != fmt.Sprint(round) {
					c.T.Errorf("after write %d a read gives %q, %v", round, record.Value, err)
				}
				release()
				release = m.Disk.HoldSyncs()
			}
			release()
			wantValue(c, s, "k", fmt.Sprint(round))
		}
	})
}
