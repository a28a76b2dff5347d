package simulation

import (
	"bytes"
	"fmt"
	"log/slog"
	"time"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/replication/raft"
	"github.com/caracal-kv/caracal/replication/txn"
	"github.com/caracal-kv/caracal/vnode"
)

const tickInterval = 100 * time.Millisecond

// host is one run of a machine, from its start to its crash. It implements raft.Peers.
type host struct {
	cluster   *cluster
	machine   *machine
	id        kv.HostID
	tables    *lut.Feed
	scheduler *raft.Scheduler
	vnodes    *vnode.Set

	// turnDue and syncDue say that an event for a worker, or for the syncer, is in the queue.
	turnDue, syncDue bool
	// seenUp has, for each other machine, the run that this host takes to be up.
	seenUp map[kv.HostID]*host

	attempts *txn.Registry
	recovery *txn.Recovery
	// plans has those that this host's manager is running.
	plans map[plan.ID]bool
}

func (c *cluster) start(m *machine) {
	if m.host != nil {
		return
	}
	h := &host{
		cluster:  c,
		machine:  m,
		id:       m.id,
		tables:   lut.NewFeed(m.table),
		seenUp:   map[kv.HostID]*host{},
		attempts: txn.NewRegistry(),
		recovery: txn.NewRecovery(),
		plans:    map[plan.ID]bool{},
	}
	m.host = h
	m.starts++
	h.scheduler = raft.NewSteppedScheduler(raft.Options{
		Self:         h.id,
		Incarnation:  m.starts,
		Disk:         m.disk.Engine,
		Peers:        h,
		SendSnapshot: h.sendSnapshot,
		Table:        h.tables.Table,
		Now:          h.now,
		Log:          slog.New(hostLog{c.world, h.id}),
		Fault:        func(err error) { c.failf("host %d has had a fault: %v", h.id, err) },
	})
	var err error
	h.vnodes, err = vnode.OpenUnmaintained(h.scheduler, h.tables, 0, nil)
	if err != nil {
		c.failf("host %d does not start: %v", h.id, err)
		return
	}
	h.every(tickInterval, h.tick)
	h.every(200*time.Millisecond, h.recoverTransactions)
	h.every(200*time.Millisecond, h.resumePlans)
	h.every(500*time.Millisecond, h.collectReplicas)
	h.every(300*time.Millisecond, h.dropLogFile)
}

func (h *host) now() time.Time { return startOfTime.Add(h.cluster.now + h.machine.clockError) }

func (h *host) alive() bool { return h.machine.host == h }

// run runs work, unless the host has crashed, and once it is no longer paused. Whatever work leaves
// for the workers or the syncer gets its event.
func (h *host) run(work func()) {
	if !h.alive() {
		return
	}
	if pause := h.machine.pausedUntil - h.cluster.now; pause > 0 {
		h.after(pause, work)
		return
	}
	work()
	if !h.turnDue && len(h.scheduler.Waiting()) > 0 {
		h.turnDue = true
		h.after(h.cluster.between(0, 300*time.Microsecond), h.giveTurn)
	}
}

func (h *host) after(delay time.Duration, work func()) {
	h.cluster.after(delay, func() { h.run(work) })
}

func (h *host) every(interval time.Duration, work func()) {
	h.after(h.cluster.between(interval*9/10, interval*11/10), func() {
		work()
		h.every(interval, work)
	})
}

// giveTurn is a worker. It takes any of the waiting groups.
func (h *host) giveTurn() {
	h.turnDue = false
	if waiting := len(h.scheduler.Waiting()); waiting > 0 {
		h.scheduler.RunTurn(h.cluster.random.IntN(waiting))
	}
	h.wakeSyncer()
}

func (h *host) wakeSyncer() {
	if h.syncDue {
		return
	}
	h.syncDue = true
	stall := max(h.machine.stalledUntil-h.cluster.now, 0)
	h.after(stall+h.cluster.between(200*time.Microsecond, 8*time.Millisecond), func() {
		h.syncDue = false
		h.scheduler.RunSync()
		if h.machine.disk.Engine.Log.Full() {
			h.after(h.cluster.between(0, 20*time.Millisecond), h.rotateLogFile)
		}
	})
}

func (h *host) rotateLogFile() {
	rotated := h.scheduler.RunRotation()
	if rotated {
		h.cluster.note("the log file was rotated", func() string { return fmt.Sprint("host ", h.id) })
	}
}

func (h *host) dropLogFile() {
	dropped := h.scheduler.RunFileDrop()
	if dropped {
		h.cluster.note("a quiet log file was dropped", func() string { return fmt.Sprint("host ", h.id) })
	}
}

func (h *host) tick() {
	for _, other := range h.cluster.machines {
		if other != h.machine {
			h.checkHealth(other)
		}
	}
	// The table comes from whichever host is at hand, and so is often out of date.
	if source := h.seenUp[h.cluster.anyMachine().id]; source != nil {
		if table := source.tables.Table(); table.Version > h.tables.Table().Version {
			h.tables.Replace(table)
		}
	}
	h.scheduler.Tick()
}

// checkHealth is the failure detector. It always notices a restart, which breaks the connection, but
// it may be slow to notice anything else.
func (h *host) checkHealth(other *machine) {
	c, seen := h.cluster, h.seenUp[other.id]
	reachable := other.host != nil && c.network.connected(h.id, other.id) && other.pausedUntil <= c.now
	switch {
	case seen != nil && !seen.alive(), seen != nil && !reachable && c.chance(0.2):
		delete(h.seenUp, other.id)
	case seen == nil && reachable:
		h.seenUp[other.id] = other.host
	default:
		return
	}
	h.scheduler.HostChanged(other.id)
}

func (h *host) Up(id kv.HostID) bool        { return id == h.id || h.seenUp[id] != nil }
func (h *host) Staying(id kv.HostID) bool   { return h.Up(id) }
func (h *host) MayLead(id kv.HostID) bool   { return h.Up(id) }
func (*host) Full(kv.HostID, kv.Store) bool { return false }

func (h *host) Send(to kv.HostID, message *raft.Message) bool {
	c := h.cluster
	encoded := message.Append(nil)
	c.record(encoded)
	if message.OfLibrary() && c.now < max(h.machine.deafUntil, c.machine(to).deafUntil) {
		return true
	}
	c.network.sendMaybeTwice(h.id, to, func() {
		c.deliver(to, func(receiver *host) {
			decoded, err := raft.DecodeMessage(bytes.Clone(encoded))
			if err != nil {
				c.failf("a Raft message cannot be read: %v", err)
				return
			}
			receiver.scheduler.Deliver(h.id, decoded)
		})
	})
	return true
}
