package lut_test

import (
	"bytes"
	"encoding/binary"
	"flag"
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

var benchPartitions = flag.Int("lut.partitions", 1_000_000, "how many partitions BenchmarkTableSize grows a table to")

const (
	benchGroups = 30_000
	benchSchema = lut.SchemaID(7)
	// sampledKeys stand for the keys of a partition that splits.
	sampledKeys = 20
)

// A keyspace maps numbers to keys, in the same order. What it draws beyond that
// makes no two keys alike.
type keyspace func(key []byte, n uint64, random *rand.Rand) []byte

func randomKey(key []byte, n uint64, random *rand.Rand) []byte {
	key = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(key, n), random.Uint64())
	return binary.BigEndian.AppendUint32(key, random.Uint32())
}

// pathKey is like /home/user01234/photos/2021/07/file-3fa9c2d1.
func pathKey(key []byte, n uint64, _ *rand.Rand) []byte {
	take := func(choices uint64) (choice uint64) {
		choice, n = bits.Mul64(n, choices)
		return choice
	}
	decimal := func(n uint64, digits int) {
		for unit := uint64(math.Pow10(digits - 1)); unit > 0; unit /= 10 {
			key = append(key, '0'+byte(n/unit%10))
		}
	}
	key = append(key, "/home/user"...)
	decimal(take(100_000), 5)
	key = append(key, []string{"/documents/", "/music/", "/photos/", "/projects/src/", "/videos/"}[take(5)]...)
	decimal(2015+take(10), 4)
	key = append(key, '/')
	decimal(1+take(12), 2)
	key = append(key, "/file-"...)
	for range 8 {
		key = append(key, "0123456789abcdef"[take(16)])
	}
	return key
}

// grower splits partitions with the default policy, and hands their ids on in order.
type grower struct {
	keys   keyspace
	random *rand.Rand
	policy balancer.VnodePolicy
	found  func(id []byte)

	numbers [sampledKeys]uint64
	sample  [sampledKeys][]byte
}

func eachID(keys keyspace, partitions int, found func(id []byte)) {
	g := &grower{keys: keys, random: rand.New(rand.NewPCG(1, 1)), policy: balancer.Policies{}.WithDefaults().Vnode, found: found}
	g.grow(nil, 0, math.MaxUint64, partitions)
}

// grow cuts the partition that has the keys from low to high into so many.
func (g *grower) grow(id []byte, low, high uint64, partitions int) {
	if partitions == 1 {
		g.found(benchSchema.Key(id))
		return
	}
	step := (high - low) / sampledKeys
	for i := range g.numbers {
		g.numbers[i] = low + uint64(i)*step + g.random.Uint64N(step)
		g.sample[i] = g.keys(g.sample[i][:0], g.numbers[i], g.random)
	}
	split, _ := g.policy.Split(balancer.Vnode{Bytes: sampledKeys, Records: g.records}, balancer.Limits{SplitBytes: sampledKeys - 1})
	right, _ := slices.BinarySearchFunc(g.sample[:], split.Key, bytes.Compare)
	left := min(max(int(split.LeftShare*float64(partitions)+g.random.Float64()), 1), partitions-1)
	leftEnd := g.numbers[right-1]
	rightStart := g.numbers[right]
	g.grow(id, low, leftEnd, left)
	g.grow(split.Key, rightStart, high, partitions-left)
}

func (g *grower) records(yield func(balancer.Record) bool) {
	for _, key := range g.sample {
		if !yield(balancer.Record{Key: key, Bytes: 1, Version: 1}) {
			return
		}
	}
}

func applyNext(b *testing.B, table *lut.Table, d *lut.Delta) *lut.Table {
	d.Head.Version = table.Version + 1
	next, err := table.Apply(d)
	if err != nil {
		b.Fatal(err)
	}
	return next
}

// growTable adds half the ids, and then the others between them, as splits would.
// A table that was built in one go would have fuller pages.
func growTable(b *testing.B, keys keyspace, partitions int) *lut.Table {
	random := rand.New(rand.NewPCG(2, 2))
	d := &lut.Delta{Schemas: []lut.Schema{{ID: benchSchema}}}
	for id := range lut.GroupID(benchGroups) {
		d.Groups = append(d.Groups, lut.Group{ID: id, Hosts: []kv.HostID{kv.HostID(id), kv.HostID(id + 1), kv.HostID(id + 2)}})
	}
	table := applyNext(b, lut.Empty(), d)
	d = new(lut.Delta)
	for half := range 2 {
		halves := rand.New(rand.NewPCG(3, 3))
		eachID(keys, partitions, func(id []byte) {
			if halves.IntN(2) == half {
				d.Assign = append(d.Assign, lut.Assignment{ID: id, Group: lut.GroupID(random.IntN(benchGroups))})
			}
			if len(d.Assign) == 1<<14 {
				table = applyNext(b, table, d)
				d = new(lut.Delta)
			}
		})
		table = applyNext(b, table, d)
		d = new(lut.Delta)
	}
	return table
}

func eachKeyspace(b *testing.B, run func(*testing.B, keyspace)) {
	b.Run("random", func(b *testing.B) { run(b, randomKey) })
	b.Run("paths", func(b *testing.B) { run(b, pathKey) })
}

func heapBytes() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// BenchmarkTableSize reports the heap that a whole table holds.
func BenchmarkTableSize(b *testing.B) {
	eachKeyspace(b, func(b *testing.B, keys keyspace) {
		for b.Loop() {
			before := heapBytes()
			table := growTable(b, keys, *benchPartitions)
			held := heapBytes() - before
			count := 0
			for range table.Partitions(benchSchema.Keys()) {
				count++
			}
			if count != *benchPartitions {
				b.Fatalf("the table has %d partitions", count)
			}
			b.ReportMetric(held/1e6, "MB")
			b.ReportMetric(held/float64(count), "B/partition")
		}
	})
}

func someKeys(keys keyspace) (some [][]byte) {
	random := rand.New(rand.NewPCG(4, 4))
	for range 1 << 18 {
		some = append(some, benchSchema.Key(keys(nil, random.Uint64(), random)))
	}
	return some
}

func BenchmarkLookup(b *testing.B) {
	const partitions = 1_000_000
	eachKeyspace(b, func(b *testing.B, keys keyspace) {
		table := growTable(b, keys, partitions)
		wanted := someKeys(keys)
		var ids [][]byte
		eachID(keys, partitions, func(id []byte) { ids = append(ids, id) })
		b.Run("table", func(b *testing.B) {
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				if len(table.HostsFor(wanted[i%len(wanted)])) != 3 {
					b.Fatal("a key has no hosts")
				}
			}
		})
		b.Run("binary-search", func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				_, _ = slices.BinarySearchFunc(ids, wanted[i%len(wanted)], bytes.Compare)
			}
		})
	})
}

// BenchmarkUpdate splits a partition and merges it again, in turn.
func BenchmarkUpdate(b *testing.B) {
	for _, partitions := range []int{1000, 10_000, 100_000, 1_000_000} {
		b.Run(fmt.Sprint(partitions), func(b *testing.B) {
			table := growTable(b, randomKey, partitions)
			ids := someKeys(randomKey)
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				id := ids[i/2%len(ids)]
				if i%2 == 0 {
					table = applyNext(b, table, &lut.Delta{Assign: []lut.Assignment{{ID: id, Group: 1}}})
				} else {
					table = applyNext(b, table, &lut.Delta{Remove: [][]byte{id}})
				}
			}
		})
	}
}
