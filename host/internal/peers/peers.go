// Package peers holds a host's connections to the other members, and its
// opinion of their health. It is part of the server and no API.
//
// A host has up to four connections to each peer: one for heartbeats and votes, one for calls, one for log
// entries, and one for the entries of partitions with large values. So neither a large entry on a slow
// network nor many forwarded requests delay a heartbeat, and a large entry delays no other partition's.
// A host pings only its neighbours, which are the hosts that share a partition with it.
package peers

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/caracal-kv/caracal/host/internal/datadir"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication/raft"
)

// Peers is the other members of a host's cluster.
type Peers struct {
	// hello introduces this host.
	hello wire.Hello
	dial  wire.DialFunc
	feed  *lut.Feed
	muted atomic.Bool
	// full says which of this host's own stores are full.
	full    fullness
	lineage *datadir.Lineage
	// checkBuild refuses a peer by the highest level of its build.
	checkBuild func(level.Level) error
	// fault is called if a handshake shows that this host must stop: it has been removed, its directory
	// is an older copy, or its build is too old.
	fault func(error)

	mu     sync.RWMutex
	peers  map[kv.HostID]*remote
	closed bool
}

// remote is what this host has for one peer.
type remote struct {
	// control carries heartbeats, votes and pings.
	control, calls        *wire.Caller
	entries, largeEntries entryConnection
	// address is where the peer last said that it listens. The table's address may be out of date: the
	// table cannot change while the zero partition's own hosts cannot find each other.
	address atomic.Pointer[string]
	// failures counts failed dials, so that dials alternate between address and the table's address.
	failures atomic.Uint32
	health
}

// New returns the peers of the member that hello describes.
func New(hello wire.Hello, dial wire.DialFunc, feed *lut.Feed, lineage *datadir.Lineage, checkBuild func(level.Level) error, fault func(error)) *Peers {
	return &Peers{hello: hello, dial: dial, feed: feed, lineage: lineage, checkBuild: checkBuild, fault: fault, peers: map[kv.HostID]*remote{}}
}

// Close ends every connection, and fails the calls under way.
func (p *Peers) Close() {
	p.mu.Lock()
	p.closed = true
	peers := slices.Collect(maps.Values(p.peers))
	p.mu.Unlock()
	for _, r := range peers {
		r.close()
	}
}

func (r *remote) close() {
	r.control.Close()
	r.entries.caller.Close()
	r.largeEntries.caller.Close()
	r.calls.Close()
}

// peer returns the state for a host, and creates it at the first use. That dials nothing yet.
func (p *Peers) peer(id kv.HostID) *remote {
	p.mu.RLock()
	r := p.peers[id]
	p.mu.RUnlock()
	if r != nil {
		return r
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if existing := p.peers[id]; existing != nil {
		return existing
	}
	name := fmt.Sprintf("host %d", id)
	connect := func(ctx context.Context) (*wire.Conn, error) { return p.connect(ctx, id, wire.RoleMember) }
	r = &remote{control: wire.NewCaller(name, connect), calls: wire.NewCaller(name, connect)}
	r.entries.caller = wire.NewCaller(name, connect)
	r.largeEntries.caller = wire.NewCaller(name, connect)
	p.peers[id] = r
	if p.closed {
		r.close()
	}
	return r
}

func (p *Peers) connect(ctx context.Context, id kv.HostID, role wire.Role) (*wire.Conn, error) {
	r := p.peer(id)
	var addresses []string
	if address := r.address.Load(); address != nil {
		addresses = append(addresses, *address)
	}
	if host, ok := p.feed.Table().Host(id); ok {
		addresses = append(addresses, host.Address)
	}
	if len(addresses) == 0 {
		return nil, kv.ErrUnavailable.Withf("its address is not known yet")
	}
	hello := p.hello
	hello.Role = role
	hello.To = id
	hello.Seen = p.lineage.Seen(id)
	address := addresses[int(r.failures.Load())%len(addresses)]
	conn, welcome, err := wire.Dial(ctx, p.dial, address, hello)
	if err != nil {
		r.failures.Add(1)
		if refusal, ok := errors.AsType[*kv.Error](err); ok && refusal.Is(kv.ErrRefused) {
			p.fault(refusal)
		}
		return nil, err
	}
	buildErr := p.checkBuild(welcome.Highest)
	lineageErr := p.CheckLineage(welcome.Seen)
	if err := cmp.Or(buildErr, lineageErr); err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

// CheckLineage stops this host if the step that a peer has seen proves its directory to be an older
// copy (see datadir.Lineage). The error is worded for that peer.
func (p *Peers) CheckLineage(seen wire.Step) error {
	err := p.lineage.Check(seen)
	if err == nil {
		return nil
	}
	p.fault(err)
	return kv.ErrUnavailable.Withf("it runs on an older copy of its data directory")
}

// NoteAddress records where a peer that has just connected says that it listens.
func (p *Peers) NoteAddress(id kv.HostID, address string) {
	r := p.peer(id)
	r.address.Store(&address)
	r.failures.Store(0)
}

// Caller returns the connection for calls to a host, which may be this one.
func (p *Peers) Caller(id kv.HostID) *wire.Caller { return p.peer(id).calls }

// Usable reports whether a call to a host may succeed, as far as this host knows.
func (p *Peers) Usable(id kv.HostID) bool {
	r := p.peer(id)
	return r.calls.Usable() && r.state.Load() != down
}

// DialBulk opens a connection for one transfer.
func (p *Peers) DialBulk(ctx context.Context, id kv.HostID) (*wire.Conn, error) {
	return p.connect(ctx, id, wire.RoleBulk)
}

// Mute makes Send drop every message, or ends that.
func (p *Peers) Mute(muted bool) { p.muted.Store(muted) }

// Muted reports whether Send drops every message.
func (p *Peers) Muted() bool { return p.muted.Load() }

// Send implements raft.Peers.
func (p *Peers) Send(to kv.HostID, m *raft.Message) bool {
	r := p.peer(to)
	switch {
	case p.Muted():
		return false
	case m.Large():
		return r.largeEntries.send(m)
	case m.Bulky():
		return r.entries.send(m)
	default:
		return r.control.Send(wire.KindRaft, m)
	}
}
