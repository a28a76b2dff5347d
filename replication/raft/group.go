package raft

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	etcd "go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

const (
	maxMessageBytes  = 1 << 20
	maxInflight      = 64
	maxInflightBytes = 8 << 20
	maxApplyBytes    = 4 << 20
	// maxInboxBytes bounds the messages that wait for a group's turn. Raft
	// sends again what is dropped.
	maxInboxBytes = 32 << 20
)

// Group is one replica's part in a partition's Raft group.
type Group struct {
	scheduler *Scheduler
	id        lut.LogID
	self      lut.ReplicaID
	machine   replication.Machine
	// beside is nil where users' data goes through the log.
	beside DataPlane

	leaderHost atomic.Uint32
	term       atomic.Uint64
	caughtUp   atomic.Bool
	logBytes   atomic.Int64
	unsynced   atomic.Int32 // promises with the syncer

	inboxMu sync.Mutex
	inbox   inbox
	// scheduled is set while the group is in the queue or has its turn, and
	// fresh while the inbox holds something that no turn has taken.
	scheduled, fresh bool
	closed           bool

	// mu is held for a whole turn, and guards all below.
	mu      pace.Lock
	node    *etcd.RawNode
	log     *diskLog
	stopped bool
	// A group is ticked unless it is asleep, and its Beside is not busy.
	asleep, besideBusy bool
	// ticks is the group's clock, which stands still while it sleeps.
	ticks, busyAt int
	leadership
	writes
	committed
	reads
	images
	// leaderCommit is the first commit index that a leader has told of, and
	// unneeded the last entry that the leader keeps for no replica.
	leaderCommit, unneeded uint64
	// commitsWait is set during a turn in which followers need not be told at once
	// what is committed.
	commitsWait bool
}

// inbox is all that has happened to a group since its last turn. Its calls are
// bounded by what the host admits.
type inbox struct {
	calls        []replication.Call
	messages     []*Message
	letters      []DataMessage
	messageBytes int
	synced       []*pb.Message
	ticked       bool
	// unfinished says that the last turn has left work.
	unfinished bool
	// nudged asks for a look at who leads, and eager for a campaign if nobody does.
	nudged, eager bool
}

// Load returns the group of a replica whose state is machine. It does nothing
// until it is started.
func (s *Scheduler) Load(machine replication.Machine) (*Group, error) {
	d := machine.Descriptor()
	self, ok := d.On(s.Self)
	if !ok {
		return nil, fmt.Errorf("log %d has no member on host %d", d.Log, s.Self)
	}
	log, err := loadLog(d.Log, s.EngineOf(d), machine)
	if err != nil {
		return nil, err
	}
	g := &Group{scheduler: s, id: d.Log, self: self.Replica, machine: machine, log: log, asleep: true}
	g.term.Store(log.head.Term)
	g.noteLogBytes()
	g.node, err = etcd.NewRawNode(&etcd.Config{
		ID:                        uint64(self.Replica),
		ElectionTick:              electionTicks,
		HeartbeatTick:             heartbeatTicks,
		Storage:                   log,
		Applied:                   machine.Applied().Index,
		AsyncStorageWrites:        true,
		MaxSizePerMsg:             maxMessageBytes,
		MaxCommittedSizePerReady:  maxApplyBytes,
		MaxInflightMsgs:           maxInflight,
		MaxInflightBytes:          maxInflightBytes,
		CheckQuorum:               true,
		PreVote:                   true,
		DisableProposalForwarding: true,
		StepDownOnRemoval:         true,
		Logger:                    libraryLogger{log: s.Log, id: d.Log},
	})
	return g, err
}

// Start lets the group take messages, and look for its leader. An eager one
// stands for election whether or not it is the preferred replica.
func (g *Group) Start(eager bool) {
	g.locked(func() error {
		g.scheduler.add(g)
		return nil
	})
	g.post(func(in *inbox) { in.nudged, in.eager = true, eager })
}

// Replica returns which member of the partition this is.
func (g *Group) Replica() lut.ReplicaID { return g.self }

// Submit takes a call. A group that does not lead finishes it as misrouted.
func (g *Group) Submit(call replication.Call) {
	if !g.post(func(in *inbox) { in.calls = append(in.calls, call) }) {
		call.Finish(op.Failed(op.ErrMisrouted))
	}
}

// Leader returns the host that this replica takes to lead, or zero.
func (g *Group) Leader() kv.HostID { return kv.HostID(g.leaderHost.Load()) }

// CaughtUp reports whether the replica has, since it started, applied all that
// was committed when it first heard from a leader.
func (g *Group) CaughtUp() bool { return g.caughtUp.Load() }

// Stop ends the group. When it returns, the machine is no longer used.
func (g *Group) Stop() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.stop()
}

func (g *Group) stop() {
	if g.stopped {
		return
	}
	g.stopped = true
	g.scheduler.remove(g)
	g.leaderHost.Store(0)
	g.inboxMu.Lock()
	calls := g.inbox.calls
	g.inbox, g.closed = inbox{}, true
	g.inboxMu.Unlock()
	if g.abandonCalls(); g.beside != nil {
		g.carryOut(new(g.beside.Stop()))
	}
	finishAll(calls, op.ErrMisrouted)
}

func (g *Group) receive(m *Message) {
	if m.kind == readIndexRequest {
		g.answerAsk(m)
		return
	}
	size := m.size()
	g.post(func(in *inbox) {
		if in.messageBytes >= maxInboxBytes {
			return
		}
		if in.messageBytes += size; m.kind == dataMessage {
			in.letters = append(in.letters, DataMessage{Peer: lut.Member{Host: m.host, Replica: m.from}, View: m.term, Body: m.body})
		} else {
			in.messages = append(in.messages, m)
		}
	})
}

// post changes the inbox and sees that the group gets a turn. It reports false
// if the group has stopped.
func (g *Group) post(change func(*inbox)) bool {
	g.inboxMu.Lock()
	if g.closed {
		g.inboxMu.Unlock()
		return false
	}
	change(&g.inbox)
	idle := !g.scheduled
	g.scheduled, g.fresh = true, true
	g.inboxMu.Unlock()
	if idle {
		g.scheduler.enqueue(g)
	}
	return true
}

func (g *Group) takeTurn() {
	g.locked(func() error {
		g.inboxMu.Lock()
		in := g.inbox
		g.inbox, g.fresh = inbox{}, false
		g.inboxMu.Unlock()
		if g.beside != nil {
			return g.turnBeside(&in)
		}
		return g.turn(&in)
	})
	g.inboxMu.Lock()
	again := g.fresh && !g.closed
	g.scheduled = again
	g.inboxMu.Unlock()
	if again {
		g.scheduler.enqueue(g)
	}
}

// locked runs work on a group that has not stopped, and reports whether it did
// so without a fault.
func (g *Group) locked(work func() error) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.stopped {
		return false
	}
	if err := guarded(work); err != nil {
		if g.stop(); !errors.Is(err, replication.ErrRemoved) {
			g.scheduler.Fault(fmt.Errorf("partition log %d: %w", g.id, err))
		}
		return false
	}
	return true
}

// guarded turns a panic of the library into an error. It panics on a log that
// cannot be read, or that has lost entries which it has acknowledged.
func guarded(work func() error) (err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case libraryFailure:
			err = cause.error
		default:
			panic(cause)
		}
	}()
	return work()
}

// tell logs one of the rarer things that happen to a group.
func (g *Group) tell(what string) { g.scheduler.Log.Debug(what, "log", g.id) }

func finishAll(calls []replication.Call, err *kv.Error) {
	for _, call := range calls {
		call.Finish(op.Failed(err))
	}
}
