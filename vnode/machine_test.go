package vnode

import (
	"log/slog"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/raft"
)

const testSchema lut.SchemaID = 7

// bench is a machine with no group: the test writes its log.
type bench struct {
	*testing.T
	*machine
	now   time.Duration
	level level.Level
}

func newBench(t *testing.T, r kv.Range) *bench {
	engine, err := store.Open(store.Options{FS: vfs.NewMem(), CacheBytes: 4 << 20, Log: slog.New(slog.DiscardHandler)})
	b := &bench{T: t, now: 1000 * time.Hour}
	b.must(err)
	t.Cleanup(func() { b.must(engine.Close()) })
	w := engine.NewWrites()
	WriteInitial(w, new(lut.NewDescriptor(2, testSchema.Range(r), []kv.HostID{1})))
	b.must(w.Commit())
	b.machine, err = loadMachine(loneSet(engine), engine, 2)
	b.must(err)
	return b
}

func (b *bench) must(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func (b *bench) apply(o op.Op) op.Result {
	b.Helper()
	entries := []replication.Entry{{Position: replication.Position{Index: b.Applied().Index + 1, Term: 1}, Now: int64(b.now), Level: b.level, Ops: []op.Op{o}, Results: make([]op.Result, 1)}}
	_, err := b.Apply(entries)
	b.must(err)
	return entries[0].Results[0]
}

// reader keeps a copy of its result, as the router does by sending it.
type reader struct {
	op     op.Op
	result op.Result
}

func (r *reader) Op() *op.Op { return &r.op }

func (r *reader) Finish(result op.Result) {
	encoded := codec.NewReader(result.Append(nil))
	r.result.Read(&encoded)
}

func (m *machine) read(o op.Op, now time.Duration) (result op.Result, finished bool, err error) {
	call := &reader{op: o}
	finished, err = m.Read(call, int64(now))
	return call.result, finished, err
}

func (b *bench) incr(key string, id op.WriteID) op.Result {
	b.Helper()
	return b.apply(op.Op{Kind: op.Incr, Key: testSchema.Key([]byte(key)), Number: 1, ID: id})
}

func (b *bench) id(sequence uint64) op.WriteID {
	return op.WriteID{Slot: op.RequestSlot{1}, Sequence: sequence, FirstTry: int64(b.now)}
}

func (b *bench) want(result op.Result, number int64, err *kv.Error) {
	b.Helper()
	if err != nil && (result.Err == nil || !result.Err.Is(err)) || err == nil && (result.Err != nil || result.Number != number) {
		b.Fatalf("the result is %d, %v; want %d, %v", result.Number, result.Err, number, err)
	}
}

func (b *bench) count(space store.Space) (keys int) {
	b.must(b.engine.Ascend(space.All(), func(_, _ []byte) (bool, error) { keys++; return true, nil }))
	return keys
}

func (b *bench) sweep() {
	for len(b.apply(op.Op{Kind: op.Sweep, Key: b.Descriptor().Range.Start}).Resume) > 0 {
	}
}

func TestATryNeverAppliesTwiceHoweverLate(t *testing.T) {
	b := newBench(t, kv.Range{})
	first := b.id(1)
	b.want(b.incr("n", first), 1, nil)
	b.want(b.incr("n", first), 1, nil)

	// The client's clock steps back, so its second write is the elder.
	second := b.id(2)
	second.FirstTry -= int64(time.Hour)
	b.want(b.incr("n", second), 2, nil)
	b.want(b.incr("n", first), 0, kv.ErrOutcomeUnknown)

	b.now += op.DedupWindow - 1
	if b.sweep(); b.count(store.Dedup) != 1 {
		t.Fatal("the receipt went before its window was over")
	}
	b.now++
	if b.sweep(); b.count(store.Dedup) != 0 || b.state.sweepDue != 0 {
		t.Fatal("the receipt outlived its window")
	}
	for _, late := range []op.WriteID{first, second} {
		b.want(b.incr("n", late), 0, op.ErrBadStamp)
	}
	b.want(b.incr("n", b.id(3)), 3, nil)
}

func TestAFailedConditionIsRememberedToo(t *testing.T) {
	b := newBench(t, kv.Range{})
	conditional := op.Op{Kind: op.Put, Key: testSchema.Key([]byte("k")), Condition: op.IfPresent, ID: b.id(1)}
	b.want(b.apply(conditional), 0, kv.ErrConditionFailed)
	b.want(b.incr("k", op.WriteID{}), 1, nil)
	b.want(b.apply(conditional), 0, kv.ErrConditionFailed)
}

func TestAKeyIsCheckedAgainstTheDescriptorWhenItIsApplied(t *testing.T) {
	b := newBench(t, kv.Range{Start: []byte("b"), End: []byte("d")})
	for _, key := range []string{"a", "d"} {
		b.want(b.incr(key, b.id(1)), 0, op.ErrMisrouted)
		result, _, err := b.read(op.Op{Kind: op.Get, Key: testSchema.Key([]byte(key))}, 0)
		b.must(err)
		b.want(result, 0, op.ErrMisrouted)
	}
	if b.count(store.Records)+b.count(store.Dedup) != 0 {
		t.Fatal("a misrouted write left something")
	}
}

func TestARetiredPartitionTakesNothing(t *testing.T) {
	b := newBench(t, kv.Range{})
	b.apply(op.Op{Kind: op.Retire, Key: testSchema.Prefix()})
	b.want(b.incr("n", b.id(1)), 0, kv.ErrNoSchema)
}

func TestAMeasureCorrectsTheSizeOnceAndKeepsLaterWrites(t *testing.T) {
	b := newBench(t, kv.Range{})
	put := func(key string) {
		b.apply(op.Op{Kind: op.Put, Key: testSchema.Key([]byte(key)), Value: make([]byte, 9)})
	}
	for range 5 {
		put("a")
	}
	in := b.inspect()
	defer in.Close()
	_, correction, err := in.measure(t.Context())
	b.must(err)
	put("b")
	for range 2 {
		if b.apply(correction); b.state.bytes != 20 || b.state.doubt != 10 {
			t.Fatalf("the size is %+v, want 20 bytes with 10 in doubt", b.state.size)
		}
	}
}

func TestReceiptsLieInTheSpanOfTheirAnchor(t *testing.T) {
	anchors := []string{"", "\x00", "\x00\x00", "\x00\x01", "\x00\xff", "\x01", "a", "a\x00", "a\x00\x01", "a\x01", "\xff"}
	for i, anchor := range anchors {
		for j, bound := range anchors[1:] {
			for _, lane := range []byte{0, 0xff} {
				key := append(receiptPrefix([]byte(anchor)), lane, lane)
				if got := receiptSpan(kv.Range{End: []byte(bound)}).Contains(key); got != (i <= j) {
					t.Errorf("a receipt under %q lies before %q: %v", anchor, bound, got)
				}
			}
		}
	}
}

func TestSmallEntriesThatWriteMuchAreCommittedInSeveralBatches(t *testing.T) {
	b := newBench(t, kv.Range{})
	key := testSchema.Key([]byte("journal"))
	b.apply(op.Op{Kind: op.Put, Key: key, Value: make([]byte, 1<<20)})
	entries := make([]replication.Entry, 16)
	for i := range entries {
		entries[i].Index, entries[i].Ops = b.Applied().Index+1+uint64(i), []op.Op{{Kind: op.Append, Key: key, Value: []byte("x")}}
	}
	count, err := b.Apply(entries)
	if b.must(err); count != 4 || b.Applied().Index != entries[3].Index {
		t.Fatalf("one batch took %d appends to a value of 1 MiB", count)
	}
}

func loneSet(engine *store.Engine) *Set {
	return newSet(&raft.Scheduler{Options: raft.Options{Self: 1, Disk: engine, Log: slog.New(slog.DiscardHandler)}}, lut.NewFeed(lut.Empty()))
}
