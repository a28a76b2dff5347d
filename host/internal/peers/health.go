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
	// trustPings is how many pings in a row a host must answer before
	// leadership is handed back to it.
	trustPings = 4
	// neighbourPings is how often, in pings, the neighbours are looked up.
	neighbourPings = 4
	// absentPings is for how many pings a host must be down before that is logged.
	absentPings = 12
)

var ping = wire.Bytes(codec.Marshal(wire.None{}))

// The states of a peer, from best to worst.
const (
	// trusted is a peer that may be given leadership. A peer that is not pinged counts as trusted.
	trusted uint32 = iota
	// up is a peer that answers, but has yet to answer trustPings pings since it was down or leaving.
	up
	// leaving is a peer that is shutting down.
	leaving
	// down is a peer whose control connection has failed or gone silent, until a new one is open.
	down
)

// health is what pings have shown of a peer.
type health struct {
	state atomic.Uint32
	// pingsToTrust counts the pings that the peer must still answer to be trusted.
	pingsToTrust atomic.Int32
	// pinging says that a ping is open on the control connection.
	pinging atomic.Bool
	// leaving and full are from the peer's last answer.
	leaving atomic.Bool
	full    fullness
	// downFor counts the rounds of pings for which the peer has been down. Only Watch uses it.
	downFor int
}

// logAbsence logs the beginning and the end of an absence that lasts longer than a restart takes.
func (r *remote) logAbsence(log *slog.Logger, id kv.HostID, state uint32) {
	if state == down {
		r.downFor++
		if r.downFor == absentPings {
			log.Warn("a host is not answering", "host", id, "error", cmp.Or(r.control.Failure(), kv.ErrUnavailable))
		}
		return
	}
	if r.downFor >= absentPings {
		log.Info("a host is answering again", "host", id)
	}
	r.downFor = 0
}

// Up implements raft.Peers.
func (p *Peers) Up(id kv.HostID) bool { return p.peer(id).state.Load() != down }

// Staying implements raft.Peers.
func (p *Peers) Staying(id kv.HostID) bool { return p.peer(id).state.Load() <= up }

// MayLead implements raft.Peers.
func (p *Peers) MayLead(id kv.HostID) bool { return p.peer(id).state.Load() == trusted }

// Full implements raft.Peers.
func (p *Peers) Full(id kv.HostID, store kv.Store) bool {
	if id == p.hello.From {
		return p.full.of(store).Load()
	}
	r := p.peer(id)
	return r.full.of(store).Load() && r.state.Load() != down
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

func (f *fullness) update(pong wire.Pong) {
	f.disk.Store(pong.Full)
	f.memory.Store(pong.MemoryFull)
}

// Pong returns this host's answer to a ping.
func (p *Peers) Pong(leaving bool) wire.Pong {
	return wire.Pong{Leaving: leaving, Full: p.full.disk.Load(), MemoryFull: p.full.memory.Load(), Step: p.lineage.Step()}
}

// Watch pings the neighbours until ctx ends, and reports each change in the
// health of a neighbour.
func (p *Peers) Watch(ctx context.Context, log *slog.Logger, neighbours func() []kv.HostID, changed func(kv.HostID)) {
	var watched []kv.HostID
	round := 0
	pace.Every(ctx, pingInterval, func() {
		if round%neighbourPings == 0 {
			now := neighbours()
			for _, id := range watched {
				if !slices.Contains(now, id) {
					p.peer(id).state.Store(trusted)
					p.peer(id).full.update(wire.Pong{})
				}
			}
			watched = now
		}
		round++
		for _, id := range watched {
			r := p.peer(id)
			state := r.probe(func(step wire.Step) { p.lineage.Note(id, step) })
			previous := r.state.Swap(state)
			if state != previous {
				changed(id)
				if state == down {
					// Otherwise a request that has just been forwarded would wait until the connection
					// for calls has been found silent too.
					r.calls.GiveUp()
				}
			}
			r.logAbsence(log, id, state)
		}
	})
}

// probe sends a ping unless a ping is open, and returns the peer's state. It does not wait for the
// answer, whose lineage step goes to note.
func (r *remote) probe(note func(wire.Step)) uint32 {
	alreadyPinging := r.pinging.Swap(true)
	if !alreadyPinging {
		r.control.Go(wire.KindPing, ping, func(body []byte, failure *kv.Error) { note(r.pong(body, failure)) })
	}
	r.entries.probe()
	r.largeEntries.probe()
	switch {
	case !r.control.Usable():
		r.pingsToTrust.Store(trustPings)
		return down
	case r.leaving.Load():
		return leaving
	case r.pingsToTrust.Load() == 0:
		return trusted
	default:
		return up
	}
}

// pong records the outcome of a ping, and returns the peer's lineage step.
func (r *remote) pong(body []byte, failure *kv.Error) wire.Step {
	defer r.pinging.Store(false)
	pong, err := codec.Unmarshal[wire.Pong](body)
	if failure != nil || err != nil {
		r.pingsToTrust.Store(trustPings)
		return wire.Step{}
	}
	r.full.update(pong)
	r.leaving.Store(pong.Leaving)
	if pong.Leaving {
		r.pingsToTrust.Store(trustPings)
	} else if r.pingsToTrust.Load() > 0 {
		r.pingsToTrust.Add(-1)
	}
	return pong.Step
}
