package zero

import (
	"errors"
	"testing"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
)

// fuzzedReplica has a schema of two partitions, and an open plan for the first.
func fuzzedReplica(t testing.TB) *replica {
	r := newReplica(t, 4)
	t.Cleanup(func() { r.must(r.engine.Close()) })
	created, failure := r.create("s", 2, 3)
	if failure == nil {
		_, failure = r.apply(Command{Serve: created.Schema})
	}
	if failure == nil {
		_, failure = r.apply(Command{Propose: []Draft{{Kind: plan.Split, Key: created.Schema.Key([]byte("a")), Cut: &plan.Cut{LeftShare: 0.5}}}})
	}
	if failure != nil {
		t.Fatal(failure)
	}
	return r
}

// A command is in the log before it is read, so one that panics or faults would
// stop every replica, at every start. Only a command of a newer build may do that.
func FuzzCommand(f *testing.F) {
	r := fuzzedReplica(f)
	schema := lut.NthSchema(1)
	last := schema.Key([]byte{0xf0})
	views, err := r.state.descriptors(r.engine.Reader, r.state.plans[0].Range)
	r.must(err)
	for _, command := range []Command{
		{Enrol: &lut.Host{Nonce: lut.Nonce{9}, Address: "h9"}},
		{Mark: &Mark{Host: 2, Dead: true, Down: []kv.HostID{3}}},
		{Mark: &Mark{Host: 2, State: new(lut.HostState(1))}},
		{Stats: &Stats{Host: 1, Cores: 2}},
		{Set: &kv.Setting{Name: "split.size", Value: "1MiB"}},
		{Pause: new(true)},
		{Propose: []Draft{{Kind: plan.Move, Key: last, To: []kv.HostID{1, 2, 4}}}},
		{Propose: []Draft{{Kind: plan.Split, Key: last, Cut: &plan.Cut{}}, {Kind: plan.Merge, Key: last}}},
		{Result: &Result{Plan: r.state.plans[0].ID, Descriptors: views, Final: true}},
		{Create: &NewSchema{Spec: kv.SchemaSpec{Name: "t", Replicas: 1, SplitAt: [][]byte{{1}}}, Groups: [][]kv.HostID{{1}, {2}}}},
		{Alter: &kv.SchemaSpec{Name: "s", Replicas: 1}},
		{Serve: schema},
		{BeginDrop: new("s")},
		{FinishDrop: schema},
		{Raise: &Raise{Level: 2, Marked: []kv.HostID{1, 2, 3}}},
		{Join: &Join{Host: lut.Host{Nonce: lut.Nonce{9}}, Highest: 2}},
	} {
		f.Add(codec.Marshal(command))
	}
	f.Fuzz(func(t *testing.T, command []byte) {
		r := fuzzedReplica(t)
		batch := r.engine.NewBatch()
		defer batch.Discard()
		_, _, err := r.state.Apply(batch, command, 0)
		if errors.Is(err, errNewerBuild) {
			return
		}
		r.must(err)
		r.must(batch.Commit())
		_, err = Load(r.engine.Reader)
		r.must(err)
	})
}

func FuzzQuery(f *testing.F) {
	r := fuzzedReplica(f)
	keys := lut.NthSchema(1).Keys()
	f.Add(codec.Marshal(Query{Descriptors: &keys, PlansIn: &keys, Plans: new(plan.ID(0))}))
	f.Add(codec.Marshal(Query{Stats: true, Running: true, Journal: &JournalQuery{Through: 2, Limit: 1 << 40}}))
	f.Fuzz(func(t *testing.T, query []byte) {
		if _, err := r.state.Query(r.engine.Reader, query); err != nil {
			t.Errorf("a query is a fault of the host: %v", err)
		}
	})
}
