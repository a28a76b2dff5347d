package protocols_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/protocols"
	"github.com/caracal-kv/caracal/replication/repair"
)

const hosts = 5

var (
	schema      = lut.SchemaID(1)
	errNoAnswer = errors.New("no answer")
	errGivenUp  = errors.New("a review gives up writes")
)

// world runs the real instances, reviews and repair of one partition, one step at a time.
// Its log is a list of views, which each replica follows at its own pace.
type world struct {
	random   *rand.Rand
	protocol replication.Protocol
	log      []entry
	nodes    [hosts + 1]*node
	messages []message
	now      int64
	// cut says which hosts do not hear which, and suspects which only think so.
	cut, suspects [hosts + 1][hosts + 1]bool
	// meanwhile runs between the requests of a repair.
	meanwhile  func()
	handedOver uint64
	// gone is the node that has lost all it had, until the chain configuration has left it out.
	gone *node
	// wipes is how many more may do so, and wiped how many have.
	wipes, wiped int
}

type entry struct {
	*lut.Descriptor
	replication.ViewState
}

type message struct {
	from, to   lut.Member
	viewNumber uint64
	body       []byte
}

func newWorld(seed uint64, rules kv.Rules, first ...kv.HostID) *world {
	w := &world{random: rand.New(rand.NewPCG(seed, 0)), protocol: protocols.Named(rules.Replication), now: 1 << 50, meanwhile: func() {}}
	d := lut.NewDescriptor(2, schema.Keys(), first)
	d.Rules = &rules
	w.log = []entry{{&d, replication.ViewState{Number: 1}}}
	for _, m := range d.Members {
		w.addNode(m, disk{inSync: true})
	}
	return w
}

func (w *world) last() entry { return w.log[len(w.log)-1] }

func (w *world) anyNode() *node {
	for {
		if n := w.nodes[1+w.random.IntN(hosts)]; n != nil {
			return n
		}
	}
}

func (w *world) commit(change func(*entry)) {
	next := w.last()
	next.Descriptor = new(*next.Descriptor)
	next.Members = slices.Clone(next.Members)
	next.Number++
	change(&next)
	w.log = append(w.log, next)
	if w.gone != nil && next.Chain.Excludes(w.gone.self.Host) {
		w.addNode(w.gone.self, disk{applied: len(w.log) - 1})
		w.gone = nil
	}
}

// wipe has a link lose all that it holds, as one in memory does in a restart.
func (w *world) wipe(n *node) {
	n.crash()
	w.gone = n
	n.instance = nil
	n.deaf = true
	w.wipes--
	w.wiped++
}

// addLearner makes a backfilling replica from a Raft snapshot of another. It replaces what was on its host.
func (w *world) addLearner(host kv.HostID, from *node) {
	m := lut.Member{Host: host, Replica: w.last().NextReplica, Role: lut.Learner}
	w.commit(func(e *entry) {
		e.Members = append(e.Members, m)
		e.NextReplica++
	})
	if old := w.nodes[host]; old != nil {
		old.crash()
	}
	w.addNode(m, disk{applied: len(w.log) - 1, cells: slices.Clone(from.cells)})
}

// enterJoint has the learners come in, and the voter on a host go out.
func (w *world) enterJoint(out kv.HostID) {
	w.commit(func(e *entry) {
		for i, m := range e.Members {
			if m.Role == lut.Learner {
				e.Members[i].Role = lut.Incoming
			}
		}
		if i := slices.IndexFunc(e.Members, func(m lut.Member) bool { return m.Host == out }); i >= 0 {
			leaving := lut.Member{Host: out, Replica: e.Members[i].Replica, Role: lut.Outgoing}
			e.Members = append(slices.Delete(e.Members, i, i+1), leaving)
		}
	})
}

func (w *world) leaveJoint() (left bool) {
	left = w.last().Joint() && w.handedOver == w.last().Number
	if left {
		w.commit(func(e *entry) {
			e.Members = slices.DeleteFunc(e.Members, func(m lut.Member) bool { return !m.Stays() })
			for i := range e.Members {
				e.Members[i].Role = lut.Voter
			}
		})
	}
	return left
}

// reshape takes one step of some move, growth or shrinking.
func (w *world) reshape() {
	d := w.last()
	host := kv.HostID(1 + w.random.IntN(hosts))
	_, member := d.On(host)
	switch voters := d.Hosts(); {
	case d.Joint():
		w.leaveJoint()
	case !member && w.random.IntN(4) > 0:
		w.addLearner(host, w.nodes[voters[w.random.IntN(len(voters))]])
	case slices.Contains(voters, host) && (len(voters) > 2 || !d.Steady()):
		w.enterJoint(host)
	case !d.Steady():
		w.enterJoint(0)
	}
}

func (w *world) ask(from *node) repair.Ask {
	return func(ctx context.Context, host kv.HostID, q repair.Request) (repair.Reply, error) {
		w.meanwhile()
		n := w.nodes[host]
		if n == nil || n.self.Replica != q.Replica || w.cut[from.self.Host][host] || w.cut[host][from.self.Host] {
			return repair.Reply{}, errNoAnswer
		}
		return repair.Serve(ctx, replica{n, q.View}, &q)
	}
}

// tend does at a replica what the leader of a log does for it. Statuses are gathered
// one after another, so that a seed fixes their order.
func (w *world) tend(n *node) {
	if n.instance == nil {
		return
	}
	ctx := context.Background()
	job := &repair.Job{View: n.view, Protocol: w.protocol, Local: replica{n, n.view.Number}, Ask: w.ask(n)}
	for _, m := range job.View.Voters() {
		var s replication.ReplicaStatus
		if n.Up(m.Host) {
			if reply, err := job.Ask(ctx, m.Host, repair.Request{Replica: m.Replica, View: job.View.Number, Status: true}); err == nil {
				s = *reply.Status
			}
		}
		s.Member = m
		s.Removed = w.nodes[m.Host] == w.gone
		job.Statuses = append(job.Statuses, s)
	}
	switch viewChange := job.Assess(); {
	case job.Lost:
		panic(errGivenUp)
	case viewChange == nil:
		if job.Sync(ctx) == nil && job.Complete() && job.MayLeave {
			w.handedOver = job.View.Number
		}
	case viewChange.Number == w.last().Number:
		w.commit(func(e *entry) {
			if len(viewChange.Chain.Hosts) > 0 {
				e.Chain = viewChange.Chain
			}
		})
	}
}

func (w *world) deliver(l message) {
	n := w.nodes[l.to.Host]
	if n != nil && n.self.Replica == l.to.Replica && n.instance != nil && n.view.Number == l.viewNumber && !w.cut[l.from.Host][l.to.Host] {
		n.instance.Receive(l.from, l.body)
		n.instance.Flush()
	}
}

// step does one thing at random. Faults come only if wild is set.
func (w *world) step(wild bool) {
	w.now += 1000
	switch n, choice := w.anyNode(), w.random.IntN(100); {
	case choice < 55 && len(w.messages) > 0:
		i := w.random.IntN(len(w.messages))
		l := w.messages[i]
		if !wild || choice > 0 {
			w.messages = slices.Delete(w.messages, i, i+1)
		}
		if !wild || choice != 1 {
			w.deliver(l)
		}
	case choice < 85:
		n.sync()
	case choice < 93:
		n.follow()
	case choice < 98:
		n.tick()
	case !wild:
	default:
		w.strike(n)
	}
}

func (w *world) strike(n *node) {
	if n == w.gone {
		return
	}
	from := n.self.Host
	to := w.anyNode().self.Host
	switch w.random.IntN(8) {
	case 0:
		n.crash()
	case 1:
		n.skew = w.random.Int64N(1<<40) - 1<<39
	case 2:
		w.cut[from][to] = from != to
	case 3, 4:
		w.suspects[from][to] = from != to
	case 5:
		w.heal()
	case 6:
		if _, member := w.last().Member(n.self.Replica); member && w.wipes > 0 && w.gone == nil && slices.Contains(w.last().Chain.Hosts, from) {
			w.wipe(n)
		}
	}
}

func (w *world) heal() {
	w.cut = [hosts + 1][hosts + 1]bool{}
	w.suspects = [hosts + 1][hosts + 1]bool{}
}

// call is an operation on its way.
type call struct {
	op   op.Op
	done func(op.Result)
}

func (c *call) Op() *op.Op { return &c.op }

func (c *call) Finish(result op.Result) {
	done := c.done
	c.done = nil // a second Finish panics
	done(result)
}
