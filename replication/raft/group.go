package raft

import (
	"errors"
	"fmt"

	etcd "go.etcd.io/raft/v3"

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
)

// Group is one replica's part in a partition's Raft group.
type Group struct {
	scheduler *Scheduler
	inbox     inbox
	// dataPlane is nil where users' data goes through the log.
	dataPlane DataPlane

	// mu is held for a whole turn. It guards all below, except for the methods of a part that
	// say that any goroutine may call them.
	mu         pace.Lock
	stopped    bool
	replica    replica
	log        *diskLog
	outbox     outbox
	truncator  truncator
	leadership leadership
	elections  elections
	proposals  proposals
	reads      reads
	applier    applier
	catchUp    catchUp
	quiescence quiescence
	snapshots  snapshots
}

// Load returns the group of a replica whose state is machine. The group does nothing until
// it is started.
func (s *Scheduler) Load(machine replication.Machine) (*Group, error) {
	d := machine.Descriptor()
	self, ok := d.On(s.Self)
	if !ok {
		return nil, fmt.Errorf("log %d has no member on host %d", d.Log, s.Self)
	}
	if err := s.replayOnce(); err != nil {
		return nil, err
	}
	log, err := loadLog(&s.Options, machine)
	if err != nil {
		return nil, err
	}
	node, err := etcd.NewRawNode(&etcd.Config{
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
	if err != nil {
		return nil, err
	}
	g := &Group{
		scheduler: s,
		log:       log,
		replica:   replica{logID: d.Log, id: self.Replica, host: &s.Options, machine: machine, node: node},
	}
	g.connectParts()
	g.reads.publishedTerm.Store(log.term())
	g.truncator.publishLogBytes()
	return g, nil
}

// connectParts gives each part what it depends on. A part refers only to parts above it in
// this list, and reaches the Group or the Scheduler only through the functions given here.
func (g *Group) connectParts() {
	s, r := g.scheduler, &g.replica
	g.inbox.enqueue = func() { s.queue.add(g) }
	g.log.setInFile = func(inFile bool) { s.rotator.setInFile(g, inFile) }
	g.outbox = outbox{replica: r, log: g.log, inbox: &g.inbox, syncer: s.syncer}
	g.leadership = leadership{replica: r, log: g.log, hostLeaving: &s.leaving}
	g.elections = elections{replica: r, log: g.log}
	g.snapshots = snapshots{replica: r, log: g.log, leadership: &g.leadership, startTransfer: g.startSnapshotTransfer}
	g.truncator = truncator{replica: r, log: g.log, leadership: &g.leadership, snapshots: &g.snapshots}
	g.proposals = proposals{replica: r, leadership: &g.leadership, pacer: &s.pacer}
	g.applier = applier{replica: r, leadership: &g.leadership, proposals: &g.proposals, pacer: &s.pacer, descriptorChanged: g.descriptorChanged}
	g.quiescence = quiescence{
		replica: r, log: g.log, leadership: &g.leadership, outbox: &g.outbox,
		setTicking: func(ticking bool) { s.setTicking(g, ticking) },
		quiesced:   true,
	}
	g.reads = reads{
		replica: r, log: g.log, leadership: &g.leadership, quiescence: &g.quiescence, proposals: &g.proposals,
		inbox: &g.inbox, hosts: &s.hostRounds,
	}
}

// Start lets the group take messages, and look for its leader. An eager group stands for
// election whether or not it is the preferred replica.
func (g *Group) Start(eager bool) {
	g.locked(func() error {
		g.scheduler.add(g)
		return nil
	})
	if !eager {
		g.scheduler.backlog.add(g)
		return
	}
	g.inbox.post(func(in *events) {
		in.checkLeader = true
		in.eager = true
	})
}

// Hurry has the group look for its leader now if it was going to, because a request waits for one.
func (g *Group) Hurry() { g.inbox.hurry() }

// Replica returns which member of the partition this is.
func (g *Group) Replica() lut.ReplicaID { return g.replica.id }

// Submit takes a call. A group that does not lead finishes it as misrouted.
func (g *Group) Submit(call replication.Call) {
	taken := g.inbox.post(func(in *events) { in.calls = append(in.calls, call) })
	if !taken {
		call.Finish(op.Failed(op.ErrMisrouted))
	}
}

// Leader returns the host that this replica takes to lead, or zero.
func (g *Group) Leader() kv.HostID { return g.leadership.leaderHost() }

// CaughtUp reports whether the replica has, since it started, applied all that its leader
// had applied when the replica first heard from a leader.
func (g *Group) CaughtUp() bool { return g.catchUp.done.Load() }

// LogBytes returns about how much the replica's log holds.
func (g *Group) LogBytes() int64 { return g.truncator.logBytes.Load() }

// Status returns the group's status if this replica leads.
func (g *Group) Status() (status Status, leads bool) {
	g.locked(func() error {
		leads = g.leadership.leads()
		if leads {
			status = g.leadership.status()
		}
		return nil
	})
	return status, leads
}

// handingOver reports whether this replica leads, and has a member to transfer leadership to.
func (g *Group) handingOver() (hasTarget bool) {
	g.locked(func() error {
		if g.leadership.leads() {
			_, hasTarget = g.leadership.transferTarget()
		}
		return nil
	})
	return hasTarget
}

// Stop ends the group. When it returns, the machine is no longer used.
func (g *Group) Stop() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.stop()
}

// stop also leaves the whole log in the engine, where it stays for as long as the replica does.
func (g *Group) stop() {
	if g.stopped {
		return
	}
	g.halt()
	if err := g.log.leaveFile(); err != nil {
		g.fault(err)
	}
}

func (g *Group) fault(err error) {
	g.scheduler.Fault(fmt.Errorf("partition log %d: %w", g.replica.logID, err))
}

// halt stops the group, and leaves its log as it is.
func (g *Group) halt() {
	if g.stopped {
		return
	}
	g.stopped = true
	g.reads.publishStopped()
	g.scheduler.remove(g)
	g.leadership.publishLeader(0)
	untaken := g.inbox.close()
	g.abandonCalls()
	if g.dataPlane != nil {
		out := g.dataPlane.Stop()
		g.outbox.sendOutput(&out)
	}
	finishAll(untaken, op.ErrMisrouted)
}

// receive takes a message from another host. Any goroutine may call it.
func (g *Group) receive(m *Message) {
	if m.kind == readIndexRequest {
		g.reads.answerRequest(m)
	} else {
		g.inbox.postMessage(m)
	}
}

// locked runs work under the group's lock, unless the group has stopped. It reports whether
// work ran and succeeded. An error stops the group, and is a fault of the host unless it
// only says that the replica has been removed.
func (g *Group) locked(work func() error) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.stopped {
		return false
	}
	err := catchLibraryFailure(work)
	if err == nil {
		return true
	}
	if errors.Is(err, replication.ErrRemoved) {
		g.stop()
	} else {
		g.halt() // What the log has in memory may no longer fit what the engine has.
		g.fault(err)
	}
	return false
}

// catchLibraryFailure turns a panic of the library into an error. The library panics on a
// log that cannot be read, or that has lost entries which it has acknowledged.
func catchLibraryFailure(work func() error) (err error) {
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

func finishAll(calls []replication.Call, err *kv.Error) {
	for _, call := range calls {
		call.Finish(op.Failed(err))
	}
}
