package cluster_test

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

func backUp(c *cluster.Cluster, admin *client.Client, dir string) {
	c.T.Helper()
	_, err := admin.Backup(c.Context(), dir, client.BackupOptions{})
	c.Must(err)
}

func restore(c *cluster.Cluster, admin *client.Client, dir string, options client.RestoreOptions) kv.Backup {
	c.T.Helper()
	done, err := admin.Restore(c.Context(), dir, options)
	c.Must(err)
	return done
}

func wantSchemas(c *cluster.Cluster, admin *client.Client, want ...string) {
	c.T.Helper()
	schemas, err := admin.Schemas(c.Context())
	if !slices.EqualFunc(schemas, want, func(s kv.Schema, name string) bool { return strings.HasPrefix(s.Name, name) }) {
		c.T.Fatalf("the schemas are %+v (%v), want %q", schemas, err, want)
	}
}

func TestABackupDuringTransfersAndSplitsKeepsItsTotal(t *testing.T) {
	cluster.Seeds(t, 2, func(t *testing.T, seed uint64) {
		const accounts, backups = 300, 3
		dir, account := t.TempDir(), func(i int) []byte { return fmt.Appendf(nil, "%03d", i) }
		var acknowledged [backups]int64
		cluster.Run(t, seed, func(c *cluster.Cluster) {
			c.Network.SetLatency(100*time.Microsecond, 5*time.Millisecond)
			c.Form(4)
			admin := c.Client()
			s := c.Create(admin, kv.SchemaSpec{Name: "s", SplitAt: keys("050", "150", "250")})
			fill(c, s, "1-pages", 40, 64<<10)
			ctx, stop := context.WithCancel(c.Context())
			var load sync.WaitGroup
			defer load.Wait()
			defer stop()
			for i := range uint64(8) {
				random := rand.New(rand.NewPCG(seed, i))
				load.Go(func() {
					for ctx.Err() == nil && i > 1 {
						n := random.Int64N(100)
						_, _ = s.Txn(ctx, kv.Txn{Then: []kv.Op{kv.Incr(account(random.IntN(accounts)), -n), kv.Incr(account(random.IntN(accounts)), n)}})
					}
					c.Rearrange(ctx, s, random, 4, "025", "050", "100", "150", "200", "250")
				})
			}
			for i := range backups {
				time.Sleep(time.Second)
				var err error
				acknowledged[i], err = s.Incr(c.Context(), []byte("count"), 1)
				c.Must(err)
				_, err = admin.Backup(c.Context(), filepath.Join(dir, fmt.Sprint(i)), client.BackupOptions{Progress: func(client.Progress) { time.Sleep(300 * time.Millisecond) }})
				c.Must(err)
			}
			if c.Logged("split a partition") == 0 || c.Logged("a transaction has committed") < 100 {
				t.Errorf("too little went on: %v", c.Messages())
			}
		})
		cluster.RunHosts(t, 2, func(c *cluster.Cluster) {
			admin := c.Client()
			for i := range backups {
				restore(c, admin, filepath.Join(dir, fmt.Sprint(i)), client.RestoreOptions{Replace: true})
				wantValue(c, admin.Schema("s"), "count", fmt.Sprint(acknowledged[i]))
				total, used := 0, 0
				for _, r := range scan(c, admin.Schema("s"), kv.Range{}) {
					if n, _ := strconv.Atoi(string(r.Value)); len(r.Key) == 3 {
						total, used = total+n, used+1
					}
				}
				if total != 0 || used < 20 {
					t.Errorf("backup %d has a total of %d in %d accounts", i, total, used)
				}
			}
		})
	})
}

// contents is a schema without what a restore does not keep.
func contents(c *cluster.Cluster, s *client.Schema) (all []string) {
	schema, err := s.Describe(c.Context())
	c.Must(err)
	all = []string{fmt.Sprintf("%v %v %v %q", schema.Rules, schema.Replicas, schema.Store, boundaries(c, s))}
	for _, r := range scan(c, s, kv.Range{}, client.Latest()) {
		var values []string
		for _, one := range r.Values() {
			values = append(values, fmt.Sprintf("%q %x %v", r.Key, sha256.Sum256(one.Value), one.Expires.UTC()))
		}
		all = append(all, slices.Sorted(slices.Values(values))...)
	}
	return all
}

func TestEverySchemaComesBackAsItWas(t *testing.T) {
	dir, want := t.TempDir(), map[string][]string{}
	specs := []kv.SchemaSpec{
		{Name: "abd", Rules: abd}, {Name: "async", Rules: async}, {Name: "chain", Rules: chain, SplitAt: keys("b", "\xff")}, {Name: "empty", Replicas: 5},
		{Name: "memory", Store: kv.Memory}, {Name: "raft", Partitions: 3}, {Name: "siblings", Rules: siblings},
	}
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		admin := c.Client()
		for _, spec := range specs {
			s := c.Create(admin, spec)
			if spec.Name != "empty" {
				put(c, s, "", "")
				put(c, s, "\xff\x00", "first", client.TTL(20*time.Second))
				put(c, s, "\xff\x00", "second", client.TTL(25*time.Second))
				put(c, s, "gone", "soon")
				remove(c, s, "gone")
				fill(c, s, "many", 50, 30<<10)
			}
			want[spec.Name] = contents(c, s)
		}
		put(c, admin.Schema(kv.DefaultSchema), "largest", strings.Repeat("x", kv.MaxValueBytes))
		want[kv.DefaultSchema] = contents(c, admin.Schema(kv.DefaultSchema))
		backUp(c, admin, dir)
	})
	cluster.RunHosts(t, 4, func(c *cluster.Cluster) {
		admin := c.Client()
		used := admin.Schema(kv.DefaultSchema)
		wantMissing(c, used, "largest")
		restore(c, c.Client(), dir, client.RestoreOptions{})
		for name := range want {
			if got := contents(c, admin.Schema(name)); !slices.Equal(got, want[name]) {
				t.Errorf("schema %s has %q, want %q", name, got, want[name])
			}
		}
		time.Sleep(40 * time.Second)
		restore(c, admin, dir, client.RestoreOptions{Only: []string{"raft"}, As: "late"})
		wantMissing(c, admin.Schema("late"), "\xff\x00")
		wantMissing(c, admin.Schema("siblings"), "\xff\x00")
	})
}

func TestABackupWaitsForWritesThatOnlyAnotherReplicaHas(t *testing.T) {
	for name, rules := range map[string]kv.Rules{"async": {Replication: kv.Async, ReadQuorum: 1, WriteQuorum: 1}, "chain": chain} {
		t.Run(name, func(t *testing.T) {
			byHand(t, 3, kv.SchemaSpec{Name: "s", Rules: rules}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
				put(c, s, "k", "old")
				first := c.WithID(c.WaitSettled(s)[0].Hosts[0])
				behind := c.ClientOn("behind", []*cluster.Machine{first}, client.Thin())
				wantValue(c, behind.Schema("s"), "k", "old")
				cutOff(c, first)
				put(c, boundTo(c, c.WithID(locate(c, s, "k").Hosts[1])), "k", "new")
				wantValue(c, behind.Schema("s"), "k", "old")
				dir := t.TempDir()
				_, err := behind.Backup(c.Within(20*time.Second), dir, client.BackupOptions{Only: []string{"s"}})
				wantError(c, err, kv.ErrUnavailable)
				c.Network.Heal()
				backUp(c, behind, dir)
				restore(c, behind, dir, client.RestoreOptions{Only: []string{"s"}, As: "copy"})
				if got := scan(c, behind.Schema("copy"), kv.Range{}, client.Latest()); len(got) != 1 || string(got[0].Value) != "new" {
					t.Errorf("the backup has %+v", got)
				}
			})
		})
	}
}

func TestARestoreCanBeInterruptedAndReplacesNothingUnasked(t *testing.T) {
	byHand(t, 3, whole, func(c *cluster.Cluster, admin *client.Client, s *client.Schema) {
		dir := t.TempDir()
		put(c, c.Create(admin, kv.SchemaSpec{Name: "first"}), "k", "v")
		put(c, admin.Schema(kv.DefaultSchema), "k", "v")
		pairs := fill(c, s, "k", 100, 40<<10)
		backUp(c, admin, dir)
		_, err := admin.Backup(c.Context(), dir, client.BackupOptions{})
		wantError(c, err, kv.ErrInvalid)
		for _, name := range []string{"s", "first"} {
			_, err = admin.Restore(c.Context(), dir, client.RestoreOptions{})
			wantError(c, err, kv.ErrSchemaExists)
			c.Must(admin.DropSchema(c.Context(), name))
		}
		_, err = admin.Restore(c.Context(), dir, client.RestoreOptions{})
		wantError(c, err, kv.ErrSchemaExists)
		remove(c, admin.Schema(kv.DefaultSchema), "k")

		_, err = admin.Restore(c.Context(), dir, client.RestoreOptions{Progress: func(p client.Progress) {
			if !p.Checking && p.Schema == kv.DefaultSchema {
				put(c, admin.Schema(kv.DefaultSchema), "meanwhile", "v")
			}
		}})
		wantError(c, err, kv.ErrSchemaExists)
		remove(c, admin.Schema(kv.DefaultSchema), "meanwhile")

		ctx, interrupt := context.WithCancel(c.Context())
		defer interrupt()
		_, err = admin.Restore(ctx, dir, client.RestoreOptions{Progress: func(p client.Progress) {
			if !p.Checking && p.Entries > 50 {
				interrupt()
			}
		}})
		wantError(c, err, context.Canceled)
		wantSchemas(c, admin, "default", "first", "restoring-")
		put(c, admin.Schema("first"), "k", "changed since")

		done := restore(c, admin, dir, client.RestoreOptions{})
		wantSchemas(c, admin, "default", "first", "s")
		wantPairs(c, s, kv.Range{}, pairs)
		if wantValue(c, admin.Schema("first"), "k", "changed since"); done.Schemas[1].Kept == "" || done.Schemas[2].Kept != "" {
			t.Errorf("the restore says %+v", done)
		}
		restore(c, admin, dir, client.RestoreOptions{Only: []string{"first"}, Replace: true})
		wantValue(c, admin.Schema("first"), "k", "v")
	})
}

func TestADamagedBackupIsRefusedBeforeAnythingIsWritten(t *testing.T) {
	byHand(t, 1, whole, func(c *cluster.Cluster, admin *client.Client, s *client.Schema) {
		dir := t.TempDir()
		put(c, admin.Schema(kv.DefaultSchema), "k", "old")
		put(c, s, "k", "some value")
		backUp(c, admin, dir)
		put(c, admin.Schema(kv.DefaultSchema), "k", "new")
		refused := func(what string) {
			if _, err := admin.Restore(c.Context(), dir, client.RestoreOptions{Replace: true}); !errors.Is(err, kv.ErrInvalid) {
				t.Fatalf("with %s a restore ends with %v", what, err)
			}
		}
		for _, name := range []string{"00002.zst", "manifest.json"} {
			path := filepath.Join(dir, name)
			sound, err := os.ReadFile(path)
			c.Must(err)
			for i := range len(sound) - 1 { // but for the manifest's last newline
				c.Must(os.WriteFile(path, slices.Concat(sound[:i], []byte{sound[i] ^ 1}, sound[i+1:]), 0o600))
				refused(fmt.Sprint("byte ", i, " of ", name, " changed"))
				c.Must(os.WriteFile(path, sound[:i], 0o600))
				refused(fmt.Sprint(name, " cut at ", i))
			}
			c.Must(os.Remove(path))
			refused("no " + name)
			c.Must(os.WriteFile(path, sound, 0o600))
		}
		wantSchemas(c, admin, "default", "s")
		wantValue(c, admin.Schema(kv.DefaultSchema), "k", "new")
		_, err := client.CheckBackup(c.Context(), dir, client.BackupOptions{})
		c.Must(err)
	})
}

func TestABackupLeavesOutNoSchemaOnTheWordOfAStaleHost(t *testing.T) {
	byHand(t, 4, kv.SchemaSpec{Name: "s", Rules: abd}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		put(c, s, "k", "v")
		stale := c.WithID(4)
		others := slices.DeleteFunc(slices.Clone(c.Machines), func(m *cluster.Machine) bool { return m == stale })
		operator := c.ClientOn("operator", c.Machines, client.Thin())
		sever := func(name string) {
			for _, m := range others {
				c.Network.Cut(name, m.Name)
				c.Network.Cut(m.Name, name)
			}
		}
		sever(stale.Name)
		time.Sleep(30 * time.Second)
		put(c, c.Create(c.ClientOn("writer", others), kv.SchemaSpec{Name: "young"}), "k", "acknowledged")

		done, err := operator.Backup(c.Context(), t.TempDir(), client.BackupOptions{Progress: func(p client.Progress) {
			if p.Schema == "s" {
				sever("operator")
			}
		}})
		if err == nil && !slices.ContainsFunc(done.Schemas, func(s kv.BackupSchema) bool { return s.Name == "young" }) {
			c.T.Fatalf("the backup succeeds with only %+v", done.Schemas)
		}
	})
}

func TestABackupFinishesAfterOneClockHasBeenYearsAhead(t *testing.T) {
	byHand(t, 1, scattered, func(c *cluster.Cluster, admin *client.Client, s *client.Schema) {
		const years = 2 * 365 * 24 * time.Hour
		c.Machines[0].Clock.Step(years)
		put(c, s, "a", "while ahead")
		c.Machines[0].Clock.Step(-years)
		put(c, s, "a", "v")
		put(c, s, "e", "v")
		_, err := admin.Backup(c.Within(time.Minute), t.TempDir(), client.BackupOptions{})
		c.Must(err)
		watch(c, s, kv.Range{}).want("ready")
	})
}

func TestARestoreDoesNotTakeAnotherSchemaOfItsBackupForItsOwn(t *testing.T) {
	byHand(t, 1, whole, func(c *cluster.Cluster, admin *client.Client, s *client.Schema) {
		dir := t.TempDir()
		put(c, s, "k", "of s")
		put(c, c.Create(admin, kv.SchemaSpec{Name: "other"}), "k", "of other")
		backUp(c, admin, dir)
		restore(c, admin, dir, client.RestoreOptions{Only: []string{"s"}, As: "copy"})
		_, err := admin.Restore(c.Context(), dir, client.RestoreOptions{Only: []string{"other"}, As: "copy"})
		wantError(c, err, kv.ErrSchemaExists)
	})
}

func TestARestoreKeepsAWriteToTheDefaultSchemaAtAnyMoment(t *testing.T) {
	byHand(t, 1, whole, func(c *cluster.Cluster, admin *client.Client, _ *client.Schema) {
		writer := c.Client().Schema(kv.DefaultSchema)
		c.Network.SetLatency(time.Millisecond, time.Millisecond)
		for delay := time.Millisecond / 2; delay < 12*time.Millisecond; delay += time.Millisecond {
			dir, written := t.TempDir(), make(chan error, 1)
			put(c, writer, "k", fmt.Sprint(delay))
			backUp(c, admin, dir)
			c.Must(writer.DeleteRange(c.Context(), kv.Range{}))
			ctx := c.Context()
			_, err := admin.Restore(ctx, dir, client.RestoreOptions{Only: []string{kv.DefaultSchema}, Progress: func(p client.Progress) {
				if !p.Checking {
					time.AfterFunc(delay, func() {
						_, err := writer.Put(ctx, []byte("meanwhile"), nil)
						written <- err
					})
				}
			}})
			if !errors.Is(err, kv.ErrSchemaExists) {
				c.Must(err)
			}
			if <-written == nil {
				if _, err := writer.Get(ctx, []byte("meanwhile")); err != nil {
					c.T.Fatalf("a put that was acknowledged, %v into the load, now gives: %v", delay, err)
				}
			}
			c.Must(writer.DeleteRange(c.Context(), kv.Range{}))
		}
	})
}
