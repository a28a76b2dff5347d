package cluster_test

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/internal/sim"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

const flipsPerDirectory = 50

var flips = flag.Int("cluster.flips", 500, "how many times a bit is flipped in a host's directory")

// acknowledged holds the value of each key of each schema, or nil for a key that was deleted.
type acknowledged map[string]map[string][]byte

// outcomes counts, by the kind of file, how often a host served all and how often it stopped.
type outcomes struct{ served, stopped map[string]int }

func TestAFlippedBitLosesNothingOrIsNamed(t *testing.T) {
	seen := outcomes{served: map[string]int{}, stopped: map[string]int{}}
	for seed := range uint64(*flips / flipsPerDirectory) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			cluster.Run(t, seed, func(c *cluster.Cluster) { flipBits(c, seed, seen) })
		})
	}
	t.Logf("the host served every write after %v, and stopped after %v", seen.served, seen.stopped)
	for _, kind := range []string{"log", "sst", "MANIFEST", "CARACAL"} {
		if seen.stopped[kind] == 0 {
			t.Errorf("no flip in a file of the kind %q stopped the host", kind)
		}
	}
	if len(seen.served) == 0 {
		t.Error("the host never served")
	}
}

func flipBits(c *cluster.Cluster, seed uint64, seen outcomes) {
	random := rand.New(rand.NewPCG(seed, 0))
	c.Form(1)
	m := c.Machines[0]
	written := writeValuesOfAllSizes(c, m, random)
	if seed%2 == 0 {
		m.Stop()
	} else {
		m.Kill()
	}
	sound := m.Disk
	for range flipsPerDirectory {
		m.Disk = sound
		m.Disk = m.CopyDisk()
		file := flipOneBit(c, m, random)
		tables := filesOfKind(m.Disk, "sst")
		fault := m.TryStart()
		if fault == nil {
			fault = readAllOrFault(c, m, written)
		} else if kindOfFile(file) != "sst" && !slices.Equal(tables, filesOfKind(m.Disk, "sst")) {
			c.T.Fatalf("the host refused %s, but changed its sstables", file)
		}
		switch {
		case fault == nil:
			seen.served[kindOfFile(file)]++
		case strings.Contains(fault.Error(), file):
			seen.stopped[kindOfFile(file)]++
		default:
			c.T.Fatalf("with a bit flipped in %s the host stops with: %v", file, fault)
		}
	}
}

// writeValuesOfAllSizes leaves some writes in sstables, and the last ones in the log.
func writeValuesOfAllSizes(c *cluster.Cluster, m *cluster.Machine, random *rand.Rand) acknowledged {
	admin := c.Client()
	written := acknowledged{kv.DefaultSchema: {}, "abd": {}}
	c.Create(admin, kv.SchemaSpec{Name: "abd", Rules: kv.Rules{Replication: kv.ABD}})
	noise := rand.NewChaCha8([32]byte{byte(random.Uint32())})
	for round := range 3 {
		if round == 1 {
			m.Stop()
			m.Start()
		}
		for range 30 {
			name := []string{kv.DefaultSchema, kv.DefaultSchema, "abd"}[random.IntN(3)]
			key := fmt.Sprint("k", random.IntN(50))
			if random.IntN(8) == 0 {
				_, err := admin.Schema(name).Delete(c.Context(), []byte(key))
				c.Must(err)
				written[name][key] = nil
				continue
			}
			// From no bytes to many of the log's blocks.
			value := make([]byte, random.IntN(1<<random.IntN(19)))
			_, _ = noise.Read(value)
			_, err := admin.Schema(name).Put(c.Context(), []byte(key), value)
			c.Must(err)
			written[name][key] = value
		}
	}
	return written
}

// flipOneBit returns the path of the file that it has changed.
func flipOneBit(c *cluster.Cluster, m *cluster.Machine, random *rand.Rand) string {
	paths := m.Disk.Files()
	for {
		file := paths[random.IntN(len(paths))]
		contents := readFile(c, m, file)
		if len(contents) == 0 {
			continue
		}
		// Damage near an end is the hardest to tell from a tear, and an sstable has its index there.
		fromEnd := random.IntN(len(contents))
		if random.IntN(3) == 0 {
			fromEnd %= 400
		}
		place := len(contents) - 1 - fromEnd
		contents[place] ^= 1 << random.IntN(8)
		c.Notef("flip a bit of byte %d of %d in %s", place, len(contents), file)
		rewriteFile(c, m, file, contents)
		return file
	}
}

func kindOfFile(file string) string {
	name := path.Base(file)
	if extension := path.Ext(name); extension != "" {
		return extension[1:]
	}
	kind, _, _ := strings.Cut(name, "-")
	return kind
}

func filesOfKind(disk *sim.Disk, kind string) []string {
	return slices.DeleteFunc(disk.Files(), func(file string) bool { return kindOfFile(file) != kind })
}

// readAllOrFault ends the host. It returns nil if the host has served every acknowledged write,
// and otherwise why it stopped. A wrong answer ends the test.
func readAllOrFault(c *cluster.Cluster, m *cluster.Machine, written acknowledged) error {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	faulted := m.Faulted()
	go func() {
		select {
		case <-faulted:
			cancel()
		case <-ctx.Done():
		}
	}()
	err := readAll(ctx, c, m, written)
	if err != nil {
		return m.WaitFault()
	}
	m.PowerOffFaulty() // A compaction may yet meet damage that no read has.
	return nil
}

func readAll(ctx context.Context, c *cluster.Cluster, m *cluster.Machine, written acknowledged) error {
	reader, err := client.Dial(ctx, []string{m.Config.Listen}, client.WithDialer(c.Network.Node("reader").Dial))
	if err != nil {
		return err
	}
	defer func() { _ = reader.Close() }()
	for name, values := range written {
		for key, want := range values {
			record, err := reader.Schema(name).Get(ctx, []byte(key))
			missing := errors.Is(err, kv.ErrNotFound) || errors.Is(err, kv.ErrNoSchema)
			if err != nil && !missing {
				return err
			}
			if missing != (want == nil) || !bytes.Equal(record.Value, want) {
				c.T.Fatalf("%s of %s reads as %d bytes (%v), and %d were acknowledged", key, name, len(record.Value), err, len(want))
			}
		}
	}
	return nil
}
