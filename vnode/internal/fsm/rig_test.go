package fsm

import (
	"log/slog"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

const (
	testSchema lut.SchemaID = 7
	firstLog   lut.LogID    = 2
)

// testingT is what tests, properties and benchmarks have in common.
type testingT interface {
	Helper()
	Cleanup(func())
	Fatal(...any)
	Fatalf(string, ...any)
}

// rig is a host without Raft: the test writes the logs, and sets the leader's clock.
type rig struct {
	t          testingT
	engine     *store.Engine
	dedupCache *records.DedupCache
	// now and level go into each entry.
	now   time.Duration
	level level.Level
	// largestBatch is the most bytes that one batch has written.
	largestBatch int

	// replicas is in the order of keys. It has more than one replica only after a split.
	replicas []*replica
	// replica is the one that gets the operations.
	*replica
}

type replica struct {
	Partition
	caches Caches
	// effects is that of the last batch.
	effects Effects
}

// newRig returns a rig in memory, with one partition that has a range of the users' keys.
func newRig(t testingT, keys kv.Range) *rig { return newRigOn(t, store.OpenMemory(1<<30), keys) }

// newPebbleRig returns a rig whose engine has to step over deleted keys. The memtable is large
// enough for all the keys of a test, so no compaction removes them.
func newPebbleRig(t testingT) *rig {
	engine, err := store.Open(store.Options{FS: vfs.NewMem(), CacheBytes: 64 << 20, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	return newRigOn(t, engine, kv.Range{})
}

func newRigOn(t testingT, engine *store.Engine, keys kv.Range) *rig {
	r := &rig{t: t, engine: engine, dedupCache: records.NewDedupCache(1 << 20), now: 1000 * time.Hour}
	t.Cleanup(func() { r.must(engine.Close()) })
	descriptor := lut.NewDescriptor(firstLog, testSchema.Range(keys), []kv.HostID{1})
	r.replica = r.createReplica(&descriptor, InitialState(&descriptor))
	r.replicas = []*replica{r.replica}
	return r
}

func (r *rig) createReplica(d *lut.Descriptor, state records.State) *replica {
	writes := r.engine.NewWrites()
	records.PutDescriptor(writes, d)
	records.PutState(writes, d.Log, &state)
	r.must(writes.Commit())
	partition, err := Load(r.engine.Reader, d.Log)
	r.must(err)
	return &replica{Partition: partition, caches: NewCaches(r.dedupCache)}
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func wholeKey(key string) []byte { return testSchema.Key([]byte(key)) }

// applyBatch applies as many entries as one batch takes, and does the host's part of a split or a merge.
func (r *rig) applyBatch(entries []replication.Entry) {
	r.t.Helper()
	batch := r.engine.NewBatch()
	defer batch.Discard()
	var err error
	r.Partition, r.effects, err = Apply(batch, &r.Partition, &r.caches, entries)
	r.must(err)
	r.largestBatch = max(r.largestBatch, batch.Size())
	r.must(batch.Commit())

	next := slices.Index(r.replicas, r.replica) + 1
	if split := r.effects.Split; split != nil {
		right := r.createReplica(split.Right, split.State)
		right.Partition = split.Partition()
		r.replicas = slices.Insert(r.replicas, next, right)
	}
	if merge := r.effects.Merge; merge != nil {
		right := r.replicas[next]
		if merge.Right.Log != right.Descriptor.Log || merge.Guard != right.State.Guard {
			r.t.Fatalf("the merge %+v is not of the right neighbour, whose guard is %+v", merge, right.State.Guard)
		}
		r.Intents = r.Intents.Join(&right.Intents)
		r.replicas = slices.Delete(r.replicas, next, next+1)
	}
}

// apply gives an operation a log entry of its own.
func (r *rig) apply(o op.Op) op.Result {
	r.t.Helper()
	entry := replication.Entry{
		Position: replication.Position{Index: r.State.Applied.Index + 1, Term: 1},
		Now:      int64(r.now),
		Level:    r.level,
		Ops:      []op.Op{o},
		Results:  make([]op.Result, 1),
	}
	r.applyBatch([]replication.Entry{entry})
	return entry.Results[0]
}

// read reads as a leader does: outside the log, unless Read declines.
func (r *rig) read(o op.Op) (result op.Result, declined bool) {
	r.t.Helper()
	result, answered, err := Read(r.engine.Reader, &r.Partition, &r.caches, &o, int64(r.now), new(Page))
	r.must(err)
	if answered {
		return result, false
	}
	return r.apply(o), true
}

func (r *rig) incr(key string, id op.WriteID) op.Result {
	r.t.Helper()
	return r.apply(op.Op{Kind: op.Incr, Key: wholeKey(key), Number: 1, ID: id})
}

// writeID names a write in the first request slot, whose first try is now.
func (r *rig) writeID(sequence uint64) op.WriteID {
	return op.WriteID{Slot: op.RequestSlot{1}, Sequence: sequence, FirstTry: int64(r.now)}
}

// sweep makes a whole pass.
func (r *rig) sweep() {
	r.t.Helper()
	for {
		result := r.apply(op.Op{Kind: op.Sweep, Key: r.Descriptor.Range.Start})
		if len(result.Resume) == 0 {
			return
		}
	}
}

// count returns the number of keys in a space of the engine.
func (r *rig) count(space store.Space) int { return r.countIn(space.All()) }

func (r *rig) countIn(span store.Span) (keys int) {
	r.t.Helper()
	r.must(r.engine.Ascend(span, func(_, _ []byte) (bool, error) {
		keys++
		return true, nil
	}))
	return keys
}

func (r *rig) wantSum(result op.Result, sum int64) {
	r.t.Helper()
	if result.Err != nil || result.Number != sum {
		r.t.Fatalf("the result is %d, %v; want %d", result.Number, result.Err, sum)
	}
}

func (r *rig) wantFailure(result op.Result, failure *kv.Error) {
	r.t.Helper()
	if result.Err == nil || !result.Err.Is(failure) {
		r.t.Fatalf("the result is %+v; want the failure %q", result, failure.Code)
	}
}
