package raft

import (
	"log/slog"
	"time"

	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// Peers is the rest of the cluster as the groups see it. No method may block.
type Peers interface {
	// Send reports false if it has dropped the message.
	Send(to kv.HostID, m *Message) bool
	// Up reports whether the host has been heard from lately.
	Up(kv.HostID) bool
	// Staying reports whether the host is up and not about to stop.
	Staying(kv.HostID) bool
	// MayLead reports whether the host has been staying for a while.
	MayLead(kv.HostID) bool
	// Full reports whether the host, which may be this one, is up with a store that is full.
	Full(kv.HostID, kv.Store) bool
}

// Options is what a Scheduler needs of its host.
type Options struct {
	Self kv.HostID
	// Incarnation differs for each start of the host.
	Incarnation  uint64
	Disk, Memory *store.Engine
	Peers        Peers
	// SendSnapshot starts the transfer of a Raft snapshot without blocking, or reports false.
	SendSnapshot func(*OutgoingSnapshot) bool
	Table        func() *lut.Table
	Now          func() time.Time
	Log          *slog.Logger
	// LeaderChanged, if set, is called in a group's turn after Group.Leader has changed. It must not block.
	LeaderChanged func(lut.LogID)
	// Fault is told of an error after which the host must stop.
	Fault func(error)
	// Workers is how many groups can have their turns at once. Zero means one for each
	// processor, from 2 to 16. A stepped scheduler has no workers.
	Workers int
}

// EngineOf returns the engine that holds a replica, and its log.
func (o *Options) EngineOf(d *lut.Descriptor) *store.Engine {
	if d.InMemory {
		return o.Memory
	}
	return o.Disk
}

// Up reports whether a partition's replica on a host can be expected to answer.
func (o *Options) Up(d *lut.Descriptor, host kv.HostID) bool {
	if host == o.Self {
		return true
	}
	return o.Peers.Up(host) && !o.LostState(d, host)
}

// LostState reports whether a partition's replica on a host was in memory, and has gone with a restart.
func (o *Options) LostState(d *lut.Descriptor, host kv.HostID) bool {
	if !d.InMemory {
		return false
	}
	m, ok := d.On(host)
	return ok && o.Table().LostState(d, m)
}
