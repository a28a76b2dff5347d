package protocols_test

import (
	"flag"
	"fmt"
	"slices"
	"testing"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

var (
	firstSeed = flag.Uint64("protocols.seed", 1, "the first seed of reconfiguration")
	seeds     = flag.Uint64("protocols.seeds", 1000, "how many seeds of reconfiguration each protocol takes")
)

const keyCount = 2

// past has, for each key, the version of the last write that comes before something.
type past [keyCount]kv.Version

func (p *past) add(o past) {
	for i := range p {
		p[i] = max(p[i], o[i])
	}
}

// users checks each answer against what must come before it. With abd that is every
// operation that had ended when it began, which makes the order of versions a
// linearization. With chain it is the user's own causal past.
type users struct {
	*world
	t      *testing.T
	causal bool
	ended  past
	// written has the past of each value.
	written []past
	answers int
}

// user makes one operation at a time, and tries it as a client does.
type user struct {
	*users
	slot  op.RequestSlot
	past  past
	after kv.Version

	// next is the try to make, unless one is open. A put waits for its stamp in it.
	next       *op.Op
	open       bool
	key        int
	mustFollow past
}

func (u *user) begin(kind op.Kind, key int) {
	u.key = key
	u.next = &op.Op{Kind: kind, Key: schema.Key([]byte{byte(key)})}
	u.mustFollow = u.ended
	if u.causal {
		u.mustFollow = u.past
		u.next.After = u.after
	}
	if kind == op.Put {
		u.next.Value = fmt.Append(nil, len(u.written))
		u.next.ID = op.WriteID{Slot: u.slot, Sequence: uint64(len(u.written) + 1)}
		u.written = append(u.written, u.past)
	}
}

func (u *user) try(n *node) {
	c := &call{op: *u.next}
	if !u.causal && c.op.Kind == op.Put && c.op.Version == 0 {
		c.op.Kind = op.Stamp
	}
	u.open = true
	c.done = func(result op.Result) {
		u.open = false
		switch {
		case result.Err == nil && c.op.Kind == op.Stamp, result.Err != nil && result.Err.Is(op.ErrBegun):
			u.next.Version = result.Seen
		case result.Err == nil:
			u.answered(&result)
		case result.Err.Is(op.ErrLapsed):
			u.next.Version = 0
		case result.Err.Is(kv.ErrOutcomeUnknown) && u.causal && c.op.Version == 0:
			u.next = nil
		}
	}
	n.submit(c)
}

func (u *user) answered(result *op.Result) {
	version := result.Version
	least := u.mustFollow[u.key]
	if u.next.Kind == op.Put {
		least++
	}
	for _, record := range result.Records {
		var value int
		_, _ = fmt.Sscan(string(record.Value), &value)
		version = record.Version
		u.past.add(u.written[value])
	}
	if version < least {
		u.t.Fatalf("operation %d on key %d has version %d, and %d comes before it", u.next.Kind, u.key, version, u.mustFollow[u.key])
	}
	u.past[u.key] = version
	u.ended[u.key] = max(u.ended[u.key], version)
	u.after = max(u.after, result.Seen)
	u.next = nil
	u.answers++
}

func (u *user) act() {
	if u.next == nil {
		u.begin([]op.Kind{op.Get, op.Get, op.Put}[u.random.IntN(3)], u.random.IntN(keyCount))
	}
	if !u.open {
		u.try(u.anyNode())
	}
}

// finish runs a world without faults until the user's operation has ended, through some
// hosts or any, and reports whether it has.
func (u *user) finish(through ...kv.HostID) bool {
	for i := 0; i < 20_000 && u.next != nil; i++ {
		u.step(false)
		if i%20 == 0 && !u.open && u.next != nil {
			n := u.anyNode()
			if len(through) > 0 {
				n = u.nodes[through[u.random.IntN(len(through))]]
			}
			u.try(n)
		}
		if i%200 == 199 && len(through) == 0 {
			u.tend(u.anyNode())
			u.leaveJoint()
		}
	}
	return u.next == nil
}

// reconfigure runs the seeds. In each, up to wipes links lose all that they hold. A review may then
// give up writes, which ends the seed; while none has, none may be missing.
func reconfigure(t *testing.T, wipes int, rules func(seed uint64) kv.Rules) {
	answers := 0
	views := 0
	outlasted := 0
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		w := newWorld(seed, rules(seed), 1, 2, 3)
		all := &users{world: w, t: t, causal: rules(seed).Replication == kv.Chain}
		w.wipes = wipes
		func() {
			defer func() {
				if cause := recover(); cause != nil && (cause != errGivenUp || w.wiped == 0) || t.Failed() { //nolint:errorlint // it is never wrapped
					t.Fatalf("seed %d: %v", seed, cause)
				}
			}()
			all.run()
			outlasted += w.wiped
		}()
		answers += all.answers
		views += len(w.log)
	}
	t.Logf("%d answers in %d views, and %d wipes outlasted", answers, views, outlasted)
	if uint64(answers) < 20**seeds || uint64(views) < 5**seeds || wipes > 0 && uint64(outlasted) < *seeds/2 {
		t.Error("the run did too little to show anything")
	}
}

func (all *users) run() {
	var callers []*user
	for i := range 4 {
		callers = append(callers, &user{users: all, slot: op.RequestSlot{byte(i + 1)}})
	}
	steps := func(count int) {
		for range count {
			all.step(true)
			if all.random.IntN(8) == 0 {
				callers[all.random.IntN(len(callers))].act()
			}
		}
	}
	all.meanwhile = func() { steps(all.random.IntN(6)) }
	for range 24 {
		steps(all.random.IntN(100))
		all.tend(all.anyNode())
		if all.random.IntN(2) == 0 {
			all.reshape()
		}
	}
	all.meanwhile = func() {}
	all.heal()
	// Whoever has seen every acknowledged write must find them all.
	last := &user{users: all, slot: op.RequestSlot{9}, past: all.ended, after: slices.Max(all.ended[:])}
	for i, kind := range []op.Kind{op.Get, op.Get, op.Put} {
		last.begin(kind, i%keyCount)
		if !last.finish() {
			all.t.Fatal("there is no progress once the faults are healed")
		}
	}
}

func TestABDIsLinearizableThroughReconfiguration(t *testing.T) {
	reconfigure(t, 0, func(uint64) kv.Rules { return kv.Rules{Replication: kv.ABD} })
}

func TestChainIsCausalThroughReconfiguration(t *testing.T) {
	reconfigure(t, 0, func(seed uint64) kv.Rules { return kv.Rules{Replication: kv.Chain, Acks: int(seed % 3)} })
}

func TestChainLosesNoWriteInSilence(t *testing.T) {
	reconfigure(t, 1, func(uint64) kv.Rules { return kv.Rules{Replication: kv.Chain} })
}

// Section 3 of the CATS paper: the group is 1, 2 and 3 to some, and 2, 3 and 4 to those
// that wrongly take 1 for dead. Plain majorities would let 1 and 3 miss 2 and 4.
func TestAFalseSuspicionMakesNoSecondQuorum(t *testing.T) {
	for _, name := range []kv.Replication{kv.ABD, kv.Chain} {
		w := newWorld(1, kv.Rules{Replication: name}, 1, 2, 3)
		u := &user{users: &users{world: w, t: t, causal: name == kv.Chain}, slot: op.RequestSlot{1}}
		u.begin(op.Put, 0)
		if !u.finish() {
			t.Fatalf("%s: the first put does not end", name)
		}
		for range 1000 {
			w.step(false)
		}
		// Host 1 runs and hears everyone, but it learns of no later view.
		suspect := w.nodes[1]
		suspect.deaf = true
		for host := 2; host <= hosts; host++ {
			w.suspects[host][1] = true
		}
		w.addLearner(4, w.nodes[2])
		w.enterJoint(1)

		// While only 2 and 4 know of the change, the old view cannot end.
		w.nodes[3].deaf = true
		for range 1000 {
			w.step(false)
		}
		w.tend(w.nodes[2])
		if w.leaveJoint() {
			t.Fatalf("%s: the new view begins while a majority is in the old", name)
		}
		u.begin(op.Put, 0)
		if name == kv.ABD && !u.finish(1) {
			t.Fatal("1 and 3 take no put in the old view")
		}

		w.nodes[3].deaf = false
		for i := 0; !w.leaveJoint(); i++ {
			w.step(false)
			if i%100 == 0 {
				w.tend(w.nodes[2])
			} else if i > 100_000 {
				t.Fatalf("%s: the joint configuration does not end", name)
			}
		}
		w.cut[3][4], w.cut[4][3] = name == kv.ABD, name == kv.ABD
		for _, kind := range []op.Kind{op.Get, op.Put} {
			u.begin(kind, 0)
			if !u.finish(2, 4) {
				t.Fatalf("%s: the new view does not serve", name)
			}
		}
		u.begin(op.Get, 0)
		if u.finish(1) {
			t.Errorf("%s: host 1 answers from the old view", name)
		}
	}
}

func TestASyncSpreadsACellThatItsLeaderGainsMeanwhile(t *testing.T) {
	w := newWorld(1, kv.Rules{Replication: kv.ABD}, 1, 2, 3)
	tombstone := replication.Item{Key: schema.Key(nil), Cell: replication.Cell{Version: 1, Deleted: true}}
	requests := 0
	w.nodes[3].Merge(tombstone)
	w.meanwhile = func() {
		// Three ask how the voters stand, and the fourth compares host 2.
		requests++
		if requests == 5 {
			w.nodes[1].Merge(tombstone)
		}
	}
	w.tend(w.nodes[1])
	if !w.nodes[2].Get(tombstone.Key).Deleted {
		t.Error("host 2 lacks what host 3 had before the sync")
	}
}

func settledChain(t *testing.T, acks int) *user {
	w := newWorld(1, kv.Rules{Replication: kv.Chain, Acks: acks}, 1, 2, 3)
	u := &user{users: &users{world: w, t: t, causal: true}, slot: op.RequestSlot{1}}
	u.begin(op.Put, 0)
	if !u.finish() {
		t.Fatal("the first put does not end")
	}
	for range 1000 {
		w.step(false)
	}
	return u
}

func TestAChainThatIsTooShortAcknowledgesNoWriteUnderWay(t *testing.T) {
	u := settledChain(t, 3)
	u.begin(op.Put, 0)
	u.try(u.nodes[1])
	u.cut[2][3] = true
	u.suspects[1][3] = true
	u.tend(u.nodes[1])
	if u.finish(1, 2) || len(u.last().Chain.Hosts) != 2 {
		t.Errorf("a put to 3 ends, or the chain is not of 2: %+v", u.last().Chain)
	}
}

// Hosts 1 and 2 alone have a write. The chain goes on without one, and at once loses the other.
func TestAChainOutlastsAFalseSuspicionAndALossTogether(t *testing.T) {
	for _, c := range []struct{ suspect, lost kv.HostID }{{2, 1}, {1, 2}} {
		u := settledChain(t, 2)
		u.cut[2][3] = true
		u.begin(op.Put, 0)
		if !u.finish(1) {
			t.Fatal("two links acknowledge no put")
		}
		u.cut[2][3] = false
		u.messages = nil
		u.suspects[3][c.suspect] = true
		u.tend(u.nodes[3])
		if config := u.last().Chain; slices.Contains(config.Active(), c.suspect) {
			t.Fatalf("the chain has kept host %d: %+v", c.suspect, u.last().Chain)
		}
		u.nodes[c.suspect].follow()
		u.wipe(u.nodes[c.lost])
		u.heal()
		u.begin(op.Get, 0)
		if !u.finish() {
			t.Errorf("without host %d the write is not read: %+v", c.lost, u.last().Chain)
		}
	}
}

// The write may never have been applied, so a link that has only come as far as its version has an older value.
func TestASessionWhoseWriteWasOverwrittenReadsNothingOlder(t *testing.T) {
	u := settledChain(t, 2)
	later := u.past[0]
	u.past = past{}
	u.after = 0
	u.begin(op.Put, 0)
	u.next.Version = later - 1
	if !u.finish(3) || u.after < later {
		t.Errorf("the session is at %d, and the key at %d", u.after, later)
	}
}

func TestAReadIsServedThoughItsRequestToTheHeadIsLostAmongWrites(t *testing.T) {
	writer := settledChain(t, 2)
	reader := &user{users: writer.users, after: 1 << 55}
	reader.begin(op.Get, 1)
	reader.try(writer.nodes[3])
	writer.messages = nil
	for range 10 {
		writer.begin(op.Put, 0)
		for writer.try(writer.nodes[1]); len(writer.messages)+len(writer.nodes[1].afterSync) > 0; {
			messages := writer.messages
			writer.messages = nil
			for _, l := range messages {
				writer.deliver(l)
			}
			for _, n := range writer.nodes[1:4] {
				n.sync()
			}
		}
		writer.nodes[3].tick()
	}
	if reader.next != nil {
		t.Error("the read still waits")
	}
}

func TestAChainOnTheMoveWaitsForAHostThatOnlySeemsDead(t *testing.T) {
	w := newWorld(1, kv.Rules{Replication: kv.Chain}, 1, 2, 3)
	w.addLearner(4, w.nodes[1])
	w.enterJoint(2)
	view := &replication.View{Descriptor: w.last().Descriptor, ViewState: replication.ViewState{Chain: replication.ChainConfig{Hosts: []kv.HostID{1, 3}, Acks: 2}}}
	var statuses []replication.ReplicaStatus
	for _, m := range view.Voters() {
		statuses = append(statuses, replication.ReplicaStatus{Member: m, Answered: m.Host != 1, Dead: m.Host == 1})
	}
	if assessment := w.protocol.Review(view, statuses); assessment != (replication.Assessment{}) {
		t.Errorf("the assessment is %+v", assessment)
	}
}
