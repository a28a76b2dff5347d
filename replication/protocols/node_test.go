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
	filled       bool
	mark         kv.Version
	cells, queue []replication.Item
}

func (d disk) clone() disk {
	d.cells, d.queue = slices.Clone(d.cells), slices.Clone(d.queue)
	return d
}

// node is a replica, and its replication.Env. A crash leaves what it has synced.
type node struct {
	*world
	self lut.Member
	disk
	synced   disk
	promised []func()
	skew     int64
	// deaf keeps it from following the log.
	deaf bool

	view        *replication.View
	instance    replication.Instance
	incarnation uint64
	loadedIn    uint64
	calls       []*call
}

func (w *world) addNode(m lut.Member, d disk) {
	n := &node{world: w, self: m, synced: d}
	w.nodes[m.Host] = n
	n.crash()
}

func (n *node) crash() {
	calls := n.calls
	n.disk, n.promised, n.instance, n.calls = n.synced.clone(), nil, nil, nil
	n.incarnation, n.loadedIn = n.random.Uint64(), n.log[n.applied].Number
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
	n.view = &replication.View{Descriptor: e.Descriptor, ViewState: e.ViewState, Self: self, LoadID: n.incarnation, LostState: !n.filled && e.Number == n.loadedIn}
	if n.instance = nil; member && self.Role != lut.Learner {
		n.instance = n.protocol.Start(n.view, n)
		n.instance.Flush()
	}
}

// follow applies the next entry of the log.
func (n *node) follow() {
	if n.applied+1 == len(n.log) || n.deaf {
		return
	}
	if n.applied++; n.log[n.applied].Chain.Excludes(n.self.Host) {
		n.filled, n.queue = false, nil
	}
	if n.instance != nil {
		n.instance.Stop()
	}
	n.enter()
}

func (n *node) sync() {
	promised := n.promised
	n.synced, n.promised = n.clone(), nil
	for _, keep := range promised {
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
	if item.Cell = (replication.LastWriter{}).Merge(old, item.Cell); old.Version == 0 {
		n.cells = slices.Insert(n.cells, i, item)
	}
	n.cells[i] = item
}

func (n *node) Durable(key []byte) bool {
	_, synced := find(n.synced.cells, key)
	return key != nil && synced.Equal(new(n.Get(key)))
}

func (n *node) Backfilling() bool                       { return !n.filled }
func (n *node) Queue() ([]replication.Item, kv.Version) { return slices.Clone(n.queue), n.mark }

func (n *node) Enqueue(items []replication.Item, mark kv.Version) {
	n.queue, n.mark = append(n.queue, items...), max(n.mark, mark)
}

func (n *node) Dequeue(item replication.Item) {
	n.queue = slices.DeleteFunc(n.queue, func(other replication.Item) bool { return other.Equal(&item.Cell) })
}

func (n *node) Send(to lut.Member, body []byte) {
	n.messages = append(n.messages, message{n.view.Self, to, n.view.Number, body})
}

func (n *node) SendSynced(to lut.Member, body []byte) {
	l := message{n.view.Self, to, n.view.Number, body}
	n.promised = append(n.promised, func() { n.messages = append(n.messages, l) })
}

func (n *node) Finish(c replication.Call, result op.Result) { c.Finish(result) }

func (n *node) FinishSynced(c replication.Call, result op.Result) {
	n.promised = append(n.promised, func() { c.Finish(result) })
}

func (n *node) Up(host kv.HostID) bool { return !n.suspects[n.self.Host][host] }
func (n *node) Now() int64             { return n.now + n.skew }
func (n *node) Alert()                 {}
func (n *node) LogEvent(string)        {}

// replica is a node as a repair.Replica.
type replica struct {
	n   *node
	era uint64
}

func (r replica) check() error {
	if r.n.view.Number != r.era || r.n.instance == nil {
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
	s := replication.ReplicaStatus{Answered: true, Backfilling: !n.filled, LostState: n.view.LostState, Newcomer: true, LoadID: n.incarnation, Down: slices.DeleteFunc(n.view.Hosts(), n.Up)}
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

func (r replica) Finish(incarnation uint64, fill bool) error {
	if r.check() != nil || incarnation != r.n.incarnation {
		return errNoAnswer
	}
	r.n.filled = r.n.filled || fill && !r.n.view.LostState
	r.n.sync()
	return nil
}
