package peers

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
)

const (
	pingInterval = 250 * time.Millisecond
	// settlePings is how many pings in a row a host must answer before
	// leadership is handed back to it.
	settlePings = 4
	// neighbourPings is how often, in pings, the neighbours are looked up.
	neighbourPings = 4
	absentPings    = 12
)

var ping = wire.Bytes(codec.Marshal(wire.None{}))

// The states of a peer. One that is not watched counts as settled.
const (
	settled uint32 = iota
	up
	leaving
	down
)

// health is what pings have shown of a peer. A peer is down from when its link
// fails, which silence brings about too, until a new one is open.
type health struct {
	state atomic.Uint32
	// owed counts the pings that it must still answer after a failure.
	owed    atomic.Int32
	pinging atomic.Bool
	leaving atomic.Bool
	full    fullness
	// sentEntries says that the connection for entries has been used since its
	// last ping, and pingingEntries that one is open.
	sentEntries, pingingEntries atomic.Bool
	// downFor counts pings, and belongs to Watch.
	downFor int
}

// tell logs an absence that lasts longer than a start or a restart takes.
func (one *peer) tell(log *slog.Logger, id kv.HostID, state uint32) {
	if state == down {
		if one.downFor++; one.downFor == absentPings {
			log.Warn("a host is not answering", "host", id, "error", cmp.Or(one.link.Failure(), kv.ErrUnavailable))
		}
		return
	}
	if one.downFor >= absentPings {
		log.Info("a host is answering again", "host", id)
	}
	one.downFor = 0
}

// Up implements raft.Peers.
func (p *Peers) Up(id kv.HostID) bool { return p.peer(id).state.Load() != down }

// Staying implements raft.Peers.
func (p *Peers) Staying(id kv.HostID) bool { return p.peer(id).state.Load() <= up }

// MayLead implements raft.Peers.
func (p *Peers) MayLead(id kv.HostID) bool { return p.peer(id).state.Load() == settled }

// Full implements raft.Peers.
func (p *Peers) Full(id kv.HostID, store kv.Store) bool {
	if id == p.hello.From {
		return p.full.of(store).Load()
	}
	one := p.peer(id)
	return one.full.of(store).Load() && one.state.Load() != down
}

// SetFull says whether one of this host's stores is full.
func (p *Peers) SetFull(store kv.Store, full bool) { p.full.of(store).Store(full) }

// fullness says which of a host's stores are full.
type fullness struct{ disk, memory atomic.Bool }

func (f *fullness) of(store kv.Store) *atomic.Bool {
	if store == kv.Memory {
		return &f.memory
	}
	return &f.disk
}

func (f *fullness) hear(pong wire.Pong) {
	f.disk.Store(pong.Full)
	f.memory.Store(pong.MemoryFull)
}

// Pong returns this host's answer to a ping.
func (p *Peers) Pong(leaving bool) wire.Pong {
	return wire.Pong{Leaving: leaving, Full: p.full.disk.Load(), MemoryFull: p.full.memory.Load(), Step: p.lineage.Step()}
}

// Watch pings the neighbours until ctx ends, and reports each change in the
// health of one.
func (p *Peers) Watch(ctx context.Context, log *slog.Logger, neighbours func() []kv.HostID, changed func(kv.HostID)) {
	var watched []kv.HostID
	round := 0
	pace.Every(ctx, pingInterval, func() {
		if round%neighbourPings == 0 {
			now := neighbours()
			for _, id := range watched {
				if !slices.Contains(now, id) {
					p.peer(id).state.Store(settled)
					p.peer(id).full.hear(wire.Pong{})
				}
			}
			watched = now
		}
		round++
		for _, id := range watched {
			one := p.peer(id)
			state := one.probe(func(step wire.Step) { p.lineage.Note(id, step) })
			if one.state.Swap(state) != state {
				if changed(id); state == down {
					// A request forwarded just now would wait out a silence of its own.
					one.calls.GiveUp()
				}
			}
			one.tell(log, id, state)
		}
	})
}

// probe sends a ping unless one is open, and returns the peer's state.
func (one *peer) probe(note func(wire.Step)) uint32 {
	if !one.pinging.Swap(true) {
		one.link.Go(wire.KindPing, ping, func(body []byte, failure *kv.Error) { note(one.pong(body, failure)) })
	}
	// Only an open call shows that a connection has gone silent.
	if !one.pingingEntries.Load() && one.sentEntries.Swap(false) {
		one.pingingEntries.Store(true)
		one.entries.Go(wire.KindPing, ping, func([]byte, *kv.Error) { one.pingingEntries.Store(false) })
	}
	switch {
	case !one.link.Usable():
		one.owed.Store(settlePings)
		return down
	case one.leaving.Load():
		return leaving
	case one.owed.Load() == 0:
		return settled
	default:
		return up
	}
}

func (one *peer) pong(body []byte, failure *kv.Error) wire.Step {
	defer one.pinging.Store(false)
	pong, err := codec.Unmarshal[wire.Pong](body)
	if failure != nil || err != nil {
		one.owed.Store(settlePings)
		return wire.Step{}
	}
	one.full.hear(pong)
	if one.leaving.Store(pong.Leaving); pong.Leaving {
		one.owed.Store(settlePings)
	} else if one.owed.Load() > 0 {
		one.owed.Add(-1)
	}
	return pong.Step
}
