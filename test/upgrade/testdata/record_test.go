// This file belongs to package vnode of the first release, and uses its names. The test of upgrades
// copies it there. It applies a seeded log with every kind of command, and records each entry with a
// digest of its results and of all that is then stored. vnode/replay_test.go has the record's layout.

package vnode

import (
	"crypto/sha256"
	"flag"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/raft"
)

var (
	recordTo    = flag.String("record.to", "", "the file to write")
	recordSeed  = flag.Uint64("record.seed", 1, "picks the log")
	recordSteps = flag.Int("record.steps", 4000, "about how many entries it has")
)

const raftSchema, chainSchema lut.SchemaID = 7, 8

type recorder struct {
	*testing.T
	*rand.Rand
	engine *store.Engine
	set    *Set
	out    []byte

	now      int64
	lanes    [4]uint64
	sent     []op.Op
	attempts []op.Attempt
	plan     plan.ID
	nextLog  lut.LogID
}

func (r *recorder) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func pick[T any](r *recorder, choices ...T) T { return choices[r.IntN(len(choices))] }

func TestRecord(t *testing.T) {
	log := slog.New(slog.DiscardHandler)
	engine, err := store.Open(store.Options{FS: vfs.NewMem(), CacheBytes: 64 << 20, Log: log})
	r := &recorder{T: t, Rand: rand.New(rand.NewPCG(*recordSeed, 0)), engine: engine, now: int64(1000 * time.Hour), nextLog: 1000}
	r.must(err)
	r.found()
	r.set = newSet(raft.NewScheduler(raft.Options{Self: 1, Disk: engine, Log: log, Fault: r.must}), lut.NewFeed(lut.Empty()))
	r.set.scheduler.Close() // so that only this test applies entries
	for _, log := range []lut.LogID{lut.ZeroLog, 100, 200} {
		v, err := r.set.load(engine, log)
		r.must(err)
		r.set.insert(v)
	}
	for range *recordSteps {
		r.now += pick[int64](r, 0, 1, 1e6, 1e6, 1e9, 1e9, 20e9)
		if r.IntN(300) == 0 {
			r.now += pick(r, int64(time.Hour), -int64(time.Hour), int64(11*time.Minute))
		}
		pick(r, r.plain, r.plain, r.plain, r.plain, r.transaction, r.transaction, r.transaction, r.watch, r.upkeep, r.order, r.zeroCommand)()
	}
	r.atLimits()
	r.must(os.WriteFile(*recordTo, r.out, 0o644))
}

func (r *recorder) found() {
	batch := r.engine.NewBatch()
	seed := zero.NewSeed("recorded", []lut.Host{{Nonce: lut.Nonce{1}}, {Nonce: lut.Nonce{2}}, {Nonce: lut.Nonce{3}}})
	_, err := seed.Genesis(batch)
	r.must(err)
	hosts := []kv.HostID{1, 2, 3}
	chain := lut.NewDescriptor(200, chainSchema.Keys(), hosts)
	chain.Rules = &kv.Rules{Replication: kv.Chain}
	for _, d := range []lut.Descriptor{seed.Zero(), lut.NewDescriptor(100, raftSchema.Keys(), hosts), chain} {
		WriteFounding(&batch.Writes, &d)
	}
	r.must(batch.Commit())
	r.out = codec.AppendBytes(r.out, r.dump())
}

func (r *recorder) dump() (all []byte) {
	r.must(r.engine.Ascend(store.Span{Start: []byte{0}, End: []byte{0xff}}, func(key, value []byte) (bool, error) {
		all = codec.AppendBytes(codec.AppendBytes(all, key), value)
		return true, nil
	}))
	return all
}

// apply makes one entry in the partition that holds a key, and returns the last result.
func (r *recorder) apply(key []byte, ops ...op.Op) op.Result {
	m := r.set.Find(key).machine
	entry := codec.AppendUint(codec.AppendInt(codec.AppendBytes(nil, key), r.now), uint64(len(ops)))
	var encoded []byte
	for i := range ops {
		encoded = ops[i].Append(encoded)
	}
	entries := []replication.Entry{{Position: replication.Position{Index: m.Applied().Index + 1, Term: 1}, Now: r.now, Ops: make([]op.Op, len(ops)), Results: make([]op.Result, len(ops))}}
	decoder := codec.NewReader(slices.Clone(encoded))
	for i := range ops {
		entries[0].Ops[i].Read(&decoder)
	}
	_, err := m.Apply(entries)
	r.must(err)
	outcome := r.dump()
	for i := range ops {
		outcome = entries[0].Results[i].Append(outcome)
	}
	digest := sha256.Sum256(outcome)
	r.out = append(append(append(r.out, entry...), encoded...), digest[:8]...)
	return entries[0].Results[len(ops)-1]
}

func (r *recorder) do(o op.Op) op.Result { return r.apply(o.RoutingKey(), o) }

func (r *recorder) key() []byte { return raftSchema.Key(fmt.Appendf(nil, "k%02d", r.IntN(40))) }

func (r *recorder) keys() kv.Range {
	a, b := r.key(), r.key()
	if slices.Compare(a, b) > 0 {
		a, b = b, a
	}
	return kv.Range{Start: a, End: kv.After(b)}
}

func (r *recorder) state(key []byte) state { return r.set.Find(key).machine.state }

func (r *recorder) value() []byte {
	return []byte(pick(r, "", "7", "-3", "text", "some longer text", fmt.Sprint(int64(math.MaxInt64))))
}

func (r *recorder) expiry() op.Expiry {
	return pick(r, op.Expiry{}, op.Expiry{}, op.Expiry{}, op.Expiry{TTL: time.Second}, op.Expiry{TTL: time.Hour}, op.Expiry{Expires: r.now + 5e9})
}

func (r *recorder) version(key []byte) kv.Version {
	record, _, err := getRecord(r.engine.Reader, key)
	r.must(err)
	return pick(r, record.version, record.version, 5)
}

func (r *recorder) id() op.WriteID {
	lane, born := r.IntN(len(r.lanes)), r.now+r.state(r.key()).lead
	switch r.IntN(20) {
	case 0:
		return op.WriteID{}
	case 1, 2:
		return op.WriteID{Lane: op.Lane{0xff, byte(r.IntN(30))}, Born: born}
	case 3:
		born += pick(r, int64(time.Hour), -int64(time.Hour), int64(time.Minute))
	}
	r.lanes[lane]++
	return op.WriteID{Lane: op.Lane{byte(lane + 1)}, Sequence: r.lanes[lane], Born: born}
}

func (r *recorder) plainOp() op.Op {
	key, keys := r.key(), r.keys()
	condition := pick(r, op.Always, op.Always, op.Always, op.IfAbsent, op.IfPresent, op.IfVersion)
	switch r.IntN(14) {
	case 0:
		return op.Op{Kind: op.Get, Key: key}
	case 1:
		return op.Op{Kind: op.Scan, Key: keys.Start, End: keys.End, Number: r.Int64N(12), Reverse: r.IntN(2) == 0, KeysOnly: r.IntN(2) == 0}
	case 2:
		return op.Op{Kind: op.Delete, Key: key, Condition: condition, Version: r.version(key), ID: r.id()}
	case 3, 4:
		return op.Op{Kind: op.Incr, Key: key, Number: pick[int64](r, 1, -5), Expiry: r.expiry(), ID: r.id()}
	case 5:
		return op.Op{Kind: op.Append, Key: key, Value: r.value(), Expiry: r.expiry(), ID: r.id()}
	case 6:
		if r.IntN(3) == 0 {
			return op.Op{Kind: op.DeleteRange, Key: keys.Start, End: keys.End, ID: r.id()}
		}
		return pick(r, op.Op{Kind: op.Put, Key: key, Context: []byte("siblings"), ID: r.id()}, op.Op{Kind: op.Stamp, Key: key}, op.Op{Kind: op.Command, Key: key})
	case 7:
		if len(r.sent) > 0 {
			return r.sent[max(len(r.sent)-1-r.IntN(pick(r, 3, 300)), 0)]
		}
	}
	return op.Op{Kind: op.Put, Key: key, Value: r.value(), Condition: condition, Version: r.version(key), Expiry: r.expiry(), ID: r.id()}
}

// plain makes an entry of several operations, of which later ones may lie in another partition.
func (r *recorder) plain() {
	var ops []op.Op
	for range 1 + r.IntN(3) {
		if o := r.plainOp(); o.Kind != op.Command || len(ops) == 0 {
			ops = append(ops, o)
		}
	}
	r.sent = append(r.sent, ops...)
	r.apply(ops[0].RoutingKey(), ops...)
	if r.IntN(150) == 0 {
		r.deleteMany()
	}
}

// deleteMany deletes more records than are deleted one by one.
func (r *recorder) deleteMany() {
	prefix := append(r.key(), '/')
	var puts []op.Op
	for i := range 140 {
		puts = append(puts, op.Op{Kind: op.Put, Key: fmt.Append(slices.Clone(prefix), i), Expiry: r.expiry()})
	}
	r.apply(prefix, puts...)
	r.do(op.Op{Kind: op.DeleteRange, Key: prefix, End: kv.Prefix(prefix).End, ID: r.id()})
}

func (r *recorder) items(writing bool) (items []byte, first, last []byte) {
	var keys [][]byte
	for near := r.IntN(37); len(keys) == 0 || len(keys) < 3 && r.IntN(2) == 0; near += 1 + r.IntN(2) {
		keys = append(keys, raftSchema.Key(fmt.Appendf(nil, "k%02d", near)))
	}
	for _, key := range keys {
		item := op.Item{Key: key}
		if r.IntN(3) == 0 {
			item.Tests = []op.Test{{Kind: pick(r, kv.CondAbsent, kv.CondPresent, kv.CondVersion, kv.CondValue), Version: r.version(key), Value: r.value()}}
		}
		for branch := range item.Steps {
			for range r.IntN(3) {
				step := op.Step{Kind: kv.OpGet}
				if writing {
					step = pick(r, step, op.Step{Kind: kv.OpDelete}, op.Step{Kind: kv.OpIncr, By: 2}, op.Step{Kind: kv.OpPut, Value: r.value(), Expiry: r.expiry()})
				}
				item.Steps[branch] = append(item.Steps[branch], step)
			}
		}
		items = item.Append(items)
	}
	return items, keys[0], keys[len(keys)-1]
}

func (r *recorder) transaction() {
	items, first, last := r.items(true)
	reads, firstRead, lastRead := r.items(false)
	switch r.IntN(8) {
	case 0, 1:
		txn := op.Op{Kind: op.Txn, Key: last, Value: items, ID: r.id()}
		r.sent = append(r.sent, txn)
		r.do(txn)
	case 2:
		r.do(pick(r, op.Op{Kind: op.Look, Key: lastRead, Value: reads}, op.Op{Kind: op.Peek, Key: firstRead, Value: reads, KeysOnly: r.IntN(2) == 0}))
	case 3, 4:
		r.lockAndCommit(items, first)
	default:
		r.settle()
	}
}

func (r *recorder) lockAndCommit(items, first []byte) {
	own, _, home := r.items(true)
	ballot := op.Ballot{Attempt: op.Attempt{ID: op.AttemptID{byte(r.Uint32()), byte(r.Uint32()), byte(r.Uint32())}, Home: home, Ticket: r.state(home).clock}}
	r.attempts = append(r.attempts, ballot.Attempt)
	locked := r.do(op.Op{Kind: op.Lock, Key: first, End: pick(r, nil, nil, kv.After(first)), Value: items, Expiry: op.Expiry{Expires: r.now}, Context: ballot.Attempt.Append(nil)})
	if locked.Err == nil {
		found := codec.NewReader(locked.Data)
		ballot.Found.Read(&found)
		ballot.Locked = []kv.Range{{Start: first, End: locked.Resume}}
	}
	if r.IntN(5) == 0 {
		r.do(op.Op{Kind: op.Settle, Key: home, Context: ballot.Attempt.Append(nil)})
	}
	if r.IntN(6) != 0 {
		r.do(op.Op{Kind: op.Commit, Key: home, Value: own, Expiry: op.Expiry{Expires: r.now}, ID: r.id(), KeysOnly: r.IntN(8) == 0, Context: ballot.Append(nil)})
	}
}

func (r *recorder) settle() {
	if len(r.attempts) == 0 {
		return
	}
	attempt := r.attempts[0]
	r.attempts = r.attempts[1:]
	verdict := r.do(op.Op{Kind: op.Settle, Key: attempt.Home, Context: attempt.Append(nil)})
	for rest := raftSchema.Keys(); verdict.Err == nil && len(rest.Start) > 0; {
		rest.Start = r.do(op.Op{Kind: op.Resolve, Key: rest.Start, End: rest.End, Value: verdict.Data, Context: attempt.ID[:]}).Resume
	}
	r.do(op.Op{Kind: op.Forget, Key: attempt.Home, Value: attempt.ID[:]})
}

func (r *recorder) watch() {
	keys := r.keys()
	s, d := r.state(keys.Start), r.set.Find(keys.Start).Descriptor()
	switch r.IntN(6) {
	case 0:
		r.do(op.Op{Kind: op.Watch, Key: keys.Start, End: keys.End, Version: s.clock + kv.Version(r.IntN(1000))})
	case 1:
		r.do(pick(r,
			op.Op{Kind: op.Watch, Key: keys.Start, End: keys.End, After: s.clock + 1},
			op.Op{Kind: op.Watch, Key: keys.Start, End: keys.End, Version: op.MaxVersion},
			op.Op{Kind: op.Watch, Key: keys.Start, End: keys.End, Version: s.clock + 1e15, Number: 1e9},
			op.Op{Kind: op.Watch, Key: keys.Start, End: keys.End, Context: []byte{0}}))
	case 2, 3, 4:
		r.do(op.Op{Kind: op.Unwatch, Key: keys.Start, Version: pick(r, s.watch.last, s.watch.last, 1), Number: r.Int64N(2)})
	default:
		r.do(op.Op{Kind: op.Prune, Key: d.Range.Start, Version: s.clock - pick[kv.Version](r, 0, 60e9), Number: int64(d.Epoch) - r.Int64N(2)})
	}
}

func (r *recorder) anyPartition() *Vnode {
	return r.set.Find(pick(r, r.key(), r.key(), chainSchema.Key(r.key()[op.PrefixBytes:])))
}

func (r *recorder) upkeep() {
	v := r.anyPartition()
	key, s := v.Descriptor().Range.Start, v.machine.state
	renewal := replication.Renewal{Number: s.era.Number - pick[uint64](r, 0, 0, 1), Fence: kv.Version(r.now), Floor: kv.Version(r.now - 1e12)}
	renewal.Lineup = pick(r, replication.Lineup{}, replication.Lineup{Hosts: []kv.HostID{1, 2, 3}, Acks: 2, Spare: 1}, replication.Lineup{Hosts: []kv.HostID{3, 2}, Acks: 1, Reserve: 1})
	r.do(pick(r,
		op.Op{Kind: op.Sweep, Key: key}, op.Op{Kind: op.Sweep, Key: key}, op.Op{Kind: op.Sweep},
		op.Op{Kind: op.Measure, Key: key, Value: s.size.correction(r.Int64N(1000))}, op.Op{Kind: op.Measure, Key: key, Value: size{}.correction(9)},
		op.Op{Kind: op.Renew, Key: key, Value: codec.Marshal(renewal)},
		op.Op{Kind: op.Checkpoint, Key: key}, op.Op{Kind: op.Retire, Key: key, End: kv.After(key), Condition: op.IfAbsent}))
	r.set.checkpoints.expire(true)
}

func (r *recorder) give(order plan.Order) (plan.Reply, bool) {
	result := r.do(order.Op())
	reply, _ := codec.Unmarshal[plan.Reply](result.Data)
	return reply, result.Err == nil
}

func (r *recorder) order() {
	d := r.anyPartition().Descriptor()
	r.plan++
	switch r.IntN(7) {
	case 0, 1:
		r.nextLog++
		r.give(plan.Order{Plan: r.plan, Verb: plan.Divide, Key: d.Schema().Key(r.key()[op.PrefixBytes:]), Cut: &plan.Cut{Log: r.nextLog, Boundary: lut.ForSize, LeftShare: pick(r, 0, 0.25)}})
	case 2:
		learning := *d
		learning.Epoch, learning.NextReplica = d.Epoch+1, d.NextReplica+1
		learning.Members = append(slices.Clone(d.Members), lut.Member{Host: 4, Replica: d.NextReplica, Role: lut.Learner})
		steady := learning
		steady.Epoch, steady.Members = d.Epoch+2, d.Members
		r.give(plan.Order{Plan: r.plan, Verb: plan.Reshape, Key: d.Range.Start, Epoch: d.Epoch, View: &learning})
		r.give(plan.Order{Plan: r.plan, Verb: plan.Reshape, Key: d.Range.Start, Epoch: learning.Epoch, View: &steady})
		r.give(plan.Order{Plan: r.plan, Verb: plan.Seal, Key: d.Range.Start})
		r.give(plan.Order{Plan: r.plan - pick[plan.ID](r, 0, 1), Verb: plan.Look, Key: d.Range.Start})
	default:
		r.merge(d)
	}
}

func (r *recorder) merge(left *lut.Descriptor) {
	v := r.set.Find(left.Range.End)
	if v == nil || v.Descriptor().Schema() != left.Schema() {
		return
	}
	right := v.Descriptor()
	frozen, ok := r.give(plan.Order{Plan: r.plan, Verb: plan.Freeze, Key: right.Range.Start, Epoch: right.Epoch, View: left})
	r.do(op.Op{Kind: op.Put, Key: right.Range.Start, ID: r.id()})
	if ok && r.IntN(4) != 0 {
		r.give(plan.Order{Plan: r.plan, Verb: plan.Absorb, Key: left.Range.Start, Epoch: left.Epoch, View: right, State: frozen.State})
	}
	r.give(plan.Order{Plan: r.plan, Verb: plan.Seal, Key: right.Range.Start})
}

func (r *recorder) zeroCommand() {
	table := r.set.Find(nil).machine.zero.Table()
	name, host, schema := pick(r, "default", "a", "b", "c"), kv.HostID(1+r.IntN(6)), pick(r, table.Schemas()...).ID
	key := schema.Key([]byte{byte(r.IntN(4))})
	answer, err := r.set.Find(nil).machine.zero.Query(r.engine.Reader, codec.Marshal(zero.Query{Plans: new(plan.ID), Descriptors: new(kv.Only(key))}))
	r.must(err)
	found, _ := codec.Unmarshal[zero.Answer](answer.Data)
	result := zero.Result{Plan: 1, Views: found.Descriptors, Final: true}
	if len(found.Plans) > 0 {
		answer, err = r.set.Find(nil).machine.zero.Query(r.engine.Reader, codec.Marshal(zero.Query{Descriptors: &found.Plans[0].Range}))
		r.must(err)
		held, _ := codec.Unmarshal[zero.Answer](answer.Data)
		result.Plan, result.Views = found.Plans[0].ID, pick(r, held.Descriptors, held.Descriptors, found.Descriptors)
	}
	spec, err := kv.SchemaSpec{Name: name, Store: pick(r, kv.Disk, kv.Memory), SplitAt: [][]byte{{2}}}.Resolve()
	r.must(err)
	command := pick(r,
		zero.Command{},
		zero.Command{Enrol: &lut.Host{Nonce: lut.Nonce{byte(host)}, Address: name, Boot: r.Uint64N(3)}},
		zero.Command{Mark: &zero.Mark{Host: host, Dead: r.IntN(2) == 0, Reason: "recorded"}},
		zero.Command{Mark: &zero.Mark{Host: host, State: new(lut.HostState(r.IntN(3))), Down: pick(r, nil, []kv.HostID{1, 2, 3})}},
		zero.Command{Stats: &zero.Stats{Host: host, Cores: 2}},
		zero.Command{Set: &kv.Setting{Name: pick(r, "split.size", "balance.period", "split.load", "none"), Value: pick(r, "1MiB", "5s", "70", "x")}},
		zero.Command{Pause: new(r.IntN(2) == 0)},
		zero.Command{Grant: &lut.Token{Name: name, Hash: lut.TokenHash{name[0]}}},
		zero.Command{Revoke: &name},
		zero.Command{Propose: []zero.Draft{{Kind: plan.Split, Key: key, Cut: pick(r, &plan.Cut{}, &plan.Cut{}, nil)}}},
		zero.Command{Propose: []zero.Draft{{Kind: pick(r, plan.Merge, plan.Merge, plan.Refill, 77), Key: key}}},
		zero.Command{Propose: []zero.Draft{{Kind: plan.Move, Key: key, To: pick(r, []kv.HostID{2, 1, 3}, []kv.HostID{1, 2}, []kv.HostID{1, 2, host}, []kv.HostID{1, 2, 3, host})}}},
		zero.Command{Propose: []zero.Draft{{Kind: plan.Move, Key: key, Replace: host, With: kv.HostID(1 + r.IntN(6))}}},
		zero.Command{Result: &result}, zero.Command{Result: &result}, zero.Command{Result: &result},
		zero.Command{Halt: [][]byte{key}},
		zero.Command{Bequeath: &zero.Bequest{Plan: result.Plan, Shares: []zero.Share{{Keys: pick(r, schema.Keys(), kv.Range{Start: schema.Key([]byte{2}), End: schema.Keys().End}), Host: 1}}}},
		zero.Command{Create: &zero.NewSchema{Spec: spec, Groups: [][]kv.HostID{{1, 2, 3}, pick(r, []kv.HostID{2, 3, 1}, []kv.HostID{2, 3, 1}, nil)}}},
		zero.Command{Alter: &kv.SchemaSpec{Name: name, Replicas: 1 + r.IntN(3)}},
		zero.Command{Install: &zero.Restored{Loaded: pick(r, "a", "b"), Name: pick(r, "b", "c"), Backup: "recorded"}},
		zero.Command{Serve: schema}, zero.Command{Serve: schema},
		zero.Command{BeginDrop: new(pick(r, "a", "b", "c", "none"))},
		zero.Command{FinishDrop: schema},
	)
	r.do(command.Op(pick(r, op.WriteID{}, op.WriteID{Lane: op.Lane{9}, Sequence: uint64(len(r.out)), Born: r.now + r.state(nil).lead})))
	if r.IntN(50) == 0 {
		r.do(pick(r, op.Op{Kind: op.Command, Value: []byte{0xc1}}, op.Op{Kind: op.Put}))
	}
}

// atLimits ends the log with what is too costly, or too final, to come at random.
func (r *recorder) atLimits() {
	for len(r.attempts) > 0 {
		r.settle()
	}
	// A sweep and a pass over the graves that each take more than one step.
	prefix := raftSchema.Key([]byte("many/"))
	r.do(op.Op{Kind: op.Watch, Key: prefix, End: kv.Prefix(prefix).End})
	var puts []op.Op
	for i := range 1100 {
		puts = append(puts, op.Op{Kind: op.Put, Key: fmt.Append(slices.Clone(prefix), i), Expiry: op.Expiry{TTL: 1}})
	}
	r.apply(prefix, puts...)
	r.now += 1e9
	d := r.set.Find(prefix).Descriptor()
	for len(r.do(op.Op{Kind: op.Sweep, Key: d.Range.Start}).Resume) > 0 {
	}
	for from := d.Range.Start; len(from) > 0; {
		from = r.do(op.Op{Kind: op.Prune, Key: from, Version: op.MaxVersion, Number: int64(d.Epoch)}).Resume
	}
	// The largest value, an append beyond it, and transactions that read too much.
	var items []byte
	for _, name := range []string{"zz1", "zz2", "zz3"} {
		key := raftSchema.Key([]byte(name))
		r.do(op.Op{Kind: op.Put, Key: key, Value: make([]byte, kv.MaxValueBytes)})
		r.do(op.Op{Kind: op.Append, Key: key, Value: []byte("x"), ID: r.id()})
		items = (&op.Item{Key: key, Steps: [2][]op.Step{{{Kind: kv.OpGet}}}}).Append(items)
	}
	last := raftSchema.Key([]byte("zz3"))
	one, _ := op.Items(items).Below(raftSchema.Key([]byte("zz2")))
	read := op.Op{Kind: op.Txn, Key: one.First(), Value: one}
	r.apply(last, op.Op{Kind: op.Txn, Key: last, Value: items, ID: r.id()}, read, read, read)
	r.do(op.Op{Kind: op.DeleteRange, Key: one.First(), End: kv.After(last)})
	for _, key := range [][]byte{last, chainSchema.Key(nil)} {
		r.do(op.Op{Kind: op.Retire, Key: key})
		r.do(op.Op{Kind: op.Put, Key: key, ID: r.id()})
	}
}
