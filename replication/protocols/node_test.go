package protocols_test

import (
	"bytes"
	"context"
	"iter"
	"slices"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/repair"
)

// disk is all that a replica stores.
type disk struct {
	applied      int
	inSync       bool
	highWater    kv.Version
	cells, queue []replication.Item
}

func (d disk) clone() disk {
	d.cells = slices.Clone(d.cells)
	d.queue = slices.Clone(d.queue)
	return d
}

// node is a replica, and its replication.Environment and chain.QueueStore. A crash leaves what it has synced.
type node struct {
	*world
	self lut.Member
	disk
	synced    disk
	afterSync []func()
	skew      int64
	// deaf keeps it from following the log.
	deaf bool

	view     *replication.View
	instance replication.Instance
	loadID   uint64
	loadedIn uint64
	calls    []*call
}

func (w *world) addNode(m lut.Member, d disk) {
	n := &node{world: w, self: m, synced: d}
	w.nodes[m.Host] = n
	n.crash()
}

func (n *node) crash() {
	calls := n.calls
	n.disk = n.synced.clone()
	n.afterSync = nil
	n.instance = nil
	n.calls = nil
	n.loadID = n.random.Uint64()
	n.loadedIn = n.log[n.applied].Number
	n.enter()
	for _, c := range calls {
		if c.done != nil {
			c.Finish(op.Failed(kv.ErrOutcomeUnknown))
		}
	}
}

func (n *node) enter() {
	e := n.log[n.applied]
	self, member := e.Member(n.self.Replica)
	n.view = &replication.View{Descriptor: e.Descriptor, ViewState: e.ViewState, Self: self, LoadID: n.loadID, LostState: !n.inSync && e.Number == n.loadedIn}
	n.instance = nil
	if member && self.Role != lut.Learner {
		n.instance = n.protocol.Start(n.view, n)
		n.instance.Flush()
	}
}

// follow applies the next entry of the log.
func (n *node) follow() {
	if n.applied+1 == len(n.log) || n.deaf {
		return
	}
	n.applied++
	if n.log[n.applied].Chain.Excludes(n.self.Host) {
		n.inSync = false
		n.queue = nil
	}
	if n.instance != nil {
		n.instance.Stop()
	}
	n.enter()
}

func (n *node) sync() {
	afterSync := n.afterSync
	n.synced = n.clone()
	n.afterSync = nil
	for _, keep := range afterSync {
		keep()
	}
}

func (n *node) tick() {
	if n.instance != nil && n.instance.Flush() {
		n.instance.Tick()
		n.instance.Flush()
	}
}

func (n *node) submit(c *call) {
	if n.instance == nil {
		c.Finish(op.Failed(op.ErrMisrouted))
		return
	}
	n.calls = append(slices.DeleteFunc(n.calls, func(c *call) bool { return c.done == nil }), c)
	n.instance.Submit(c)
	n.instance.Flush()
}

func find(cells []replication.Item, key []byte) (int, replication.Cell) {
	i, found := slices.BinarySearchFunc(cells, key, func(item replication.Item, key []byte) int { return bytes.Compare(item.Key, key) })
	if !found {
		return i, replication.Cell{}
	}
	return i, cells[i].Cell
}

func (n *node) Get(key []byte) replication.Cell {
	_, cell := find(n.cells, key)
	return cell
}

func (n *node) Walk(r kv.Range, reverse bool) iter.Seq[replication.Item] {
	cells := slices.DeleteFunc(slices.Clone(n.cells), func(item replication.Item) bool { return !r.Contains(item.Key) })
	if reverse {
		slices.Reverse(cells)
	}
	return slices.Values(cells)
}

func (n *node) Merge(item replication.Item) {
	i, old := find(n.cells, item.Key)
	item.Cell = (replication.LastWriter{}).Merge(old, item.Cell)
	if old.Version == 0 {
		n.cells = slices.Insert(n.cells, i, item)
	}
	n.cells[i] = item
}

func (n *node) Durable(key []byte) bool {
	_, synced := find(n.synced.cells, key)
	return key != nil && synced.Equal(new(n.Get(key)))
}

func (n *node) Backfilling() bool                       { return !n.inSync }
func (n *node) Queue() ([]replication.Item, kv.Version) { return slices.Clone(n.queue), n.highWater }

func (n *node) Enqueue(items []replication.Item, highWater kv.Version) {
	n.queue = append(n.queue, items...)
	n.highWater = max(n.highWater, highWater)
}

func (n *node) Dequeue(item replication.Item) {
	n.queue = slices.DeleteFunc(n.queue, func(other replication.Item) bool { return other.Equal(&item.Cell) })
}

func (n *node) Send(to lut.Member, body []byte) {
	n.messages = append(n.messages, message{n.view.Self, to, n.view.Number, body})
}

func (n *node) SendSynced(to lut.Member, body []byte) {
	l := message{n.view.Self, to, n.view.Number, body}
	n.afterSync = append(n.afterSync, func() { n.messages = append(n.messages, l) })
}

func (n *node) Finish(c replication.Call, result op.Result) { c.Finish(result) }

func (n *node) FinishSynced(c replication.Call, result op.Result) {
	n.afterSync = append(n.afterSync, func() { c.Finish(result) })
}

func (n *node) Up(host kv.HostID) bool { return !n.suspects[n.self.Host][host] }
func (n *node) Now() int64             { return n.now + n.skew }
func (n *node) Alert()                 {}
func (n *node) LogEvent(string)        {}

// replica is a node as a repair.Replica.
type replica struct {
	n          *node
	viewNumber uint64
}

func (r replica) check() error {
	if r.n.view.Number != r.viewNumber || r.n.instance == nil {
		return errNoAnswer
	}
	return nil
}

func (r replica) Status() (replication.ReplicaStatus, error) {
	n := r.n
	if err := r.check(); err != nil {
		return replication.ReplicaStatus{}, err
	}
	n.sync()
	s := replication.ReplicaStatus{Answered: true, Backfilling: !n.inSync, LostState: n.view.LostState, Newcomer: true, LoadID: n.loadID, Down: slices.DeleteFunc(n.view.Hosts(), n.Up)}
	n.instance.FillStatus(&s)
	return s, nil
}

func (r replica) Read(_ context.Context, read func(repair.Walk)) error {
	r.n.sync()
	read(func(keys kv.Range) iter.Seq[replication.Item] { return r.n.Walk(keys, false) })
	return r.check()
}

func (r replica) Merge(items []replication.Item) error {
	for i := 0; r.check() == nil && i < len(items); i++ {
		r.n.Merge(items[i])
	}
	return r.check()
}

func (r replica) Finish(loadID uint64, fill bool) error {
	if r.check() != nil || loadID != r.n.loadID {
		return errNoAnswer
	}
	r.n.inSync = r.n.inSync || fill && !r.n.view.LostState
	r.n.sync()
	return nil
}
