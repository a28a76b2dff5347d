package zero

import (
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// replica is the zero partition's state with no log, and a host that follows it.
type replica struct {
	t        rapid.TB
	engine   *store.Engine
	state    *State
	follower *lut.Feed
}

func newReplica(t rapid.TB, hosts int) *replica {
	engine, err := store.Open(store.Options{FS: vfs.NewMem(), CacheBytes: 4 << 20, Log: slog.New(slog.DiscardHandler)})
	r := &replica{t: t, engine: engine}
	r.must(err)
	list := make([]lut.Host, hosts)
	for i := range list {
		list[i] = lut.Host{Nonce: lut.Nonce{byte(i)}, Address: fmt.Sprint("h", i)}
	}
	batch := engine.NewBatch()
	table, err := NewSeed("c", list).Genesis(batch)
	r.must(errors.Join(err, batch.Commit()))
	r.follower = lut.NewFeed(table)
	r.state, err = Load(engine.Reader)
	r.must(err)
	return r
}

func (r *replica) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *replica) apply(command Command) (Outcome, *kv.Error) {
	batch := r.engine.NewBatch()
	result, delta, err := r.state.Apply(batch, codec.Marshal(command), 0)
	r.must(errors.Join(err, batch.Commit()))
	if delta != nil {
		sent, err := codec.Unmarshal[lut.Delta](codec.Marshal(delta))
		r.must(errors.Join(err, r.follower.Apply(&sent)))
	}
	outcome, _ := codec.Unmarshal[Outcome](result.Data)
	return outcome, result.Err
}

func (r *replica) create(name string, partitions, replicas int) (Outcome, *kv.Error) {
	spec, err := kv.SchemaSpec{Name: name, Partitions: partitions, Replicas: replicas}.Resolve()
	r.must(err)
	groups := r.state.Table().Place(partitions, replicas, func(kv.HostID) bool { return true })
	return r.apply(Command{Create: &NewSchema{Spec: spec, Groups: groups}})
}

func show(t *lut.Table) string {
	text := fmt.Sprintln(t.Head, t.Hosts(), t.Schemas())
	for p := range t.Partitions(kv.Range{}) {
		text += fmt.Sprintln(p, t.Group(p.Group))
	}
	for subStore := range 256 {
		text += fmt.Sprint(t.SubStoreVersion(byte(subStore)), " ")
	}
	return text
}

// check holds the state in memory against its records and against its deltas.
func (r *replica) check() {
	loaded, err := Load(r.engine.Reader)
	r.must(err)
	want := show(r.state.Table())
	if got := show(loaded.Table()); got != want {
		r.t.Fatalf("the records give\n%s\nwant\n%s", got, want)
	}
	if got := show(r.follower.Table()); got != want {
		r.t.Fatalf("the deltas give\n%s\nwant\n%s", got, want)
	}
	if !reflect.DeepEqual(loaded.groups, r.state.groups) || loaded.nextLog != r.state.nextLog {
		r.t.Fatalf("a restarted replica would choose other ids: %+v, not %+v", loaded.groups, r.state.groups)
	}
}

func TestRecordsDeltasAndMemoryAgree(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := newReplica(t, rapid.IntRange(1, 5).Draw(t, "hosts"))
		defer func() { r.must(r.engine.Close()) }()
		name := rapid.SampledFrom([]string{"a", "b", kv.DefaultSchema})
		id := func(t *rapid.T) lut.SchemaID { return lut.NthSchema(rapid.Uint32Range(1, 5).Draw(t, "serial")) }
		var ids []lut.SchemaID
		t.Repeat(map[string]func(*rapid.T){
			"create": func(t *rapid.T) {
				if outcome, err := r.create(name.Draw(t, "name"), rapid.IntRange(1, 9).Draw(t, "partitions"), rapid.IntRange(1, 4).Draw(t, "replicas")); err == nil {
					if slices.Contains(ids, outcome.Schema) {
						t.Fatalf("id %x came twice", outcome.Schema)
					}
					ids = append(ids, outcome.Schema)
				}
			},
			"serve":  func(t *rapid.T) { _, _ = r.apply(Command{Serve: id(t)}) },
			"drop":   func(t *rapid.T) { _, _ = r.apply(Command{BeginDrop: new(name.Draw(t, "name"))}) },
			"finish": func(t *rapid.T) { _, _ = r.apply(Command{FinishDrop: id(t)}) },
			"enrol": func(t *rapid.T) {
				_, _ = r.apply(Command{Enrol: &lut.Host{Nonce: lut.Nonce{rapid.ByteMax(7).Draw(t, "nonce")}, Address: name.Draw(t, "address")}})
			},
			"set": func(t *rapid.T) {
				_, _ = r.apply(Command{Set: &kv.Setting{Name: "route.max-hops", Value: fmt.Sprint(rapid.IntRange(1, 6).Draw(t, "hops"))}})
			},
			"": func(*rapid.T) { r.check() },
		})
	})
}

func TestAHostKeepsItsIDHoweverOftenItAsks(t *testing.T) {
	r := newReplica(t, 3)
	defer func() { r.must(r.engine.Close()) }()
	host := lut.Host{Nonce: lut.Nonce{9}, Address: "here"}
	first, _ := r.apply(Command{Enrol: &host})
	again, _ := r.apply(Command{Enrol: &host})
	host.Address = "there"
	moved, _ := r.apply(Command{Enrol: &host})
	if first.Host != 4 || again != first || moved.Host != 4 || moved.Version != first.Version+1 {
		t.Fatalf("the outcomes are %+v, %+v and %+v", first, again, moved)
	}
}
