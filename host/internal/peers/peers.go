// Package peers holds a host's connections to the other members, and its
// opinion of their health. It is part of the server and no API.
//
// There are three connections to a peer: for heartbeats and votes, for entries,
// and for calls. So neither a large entry on a slow link nor a crowd of forwarded
// requests delays a heartbeat. Only
// neighbours, the hosts that share a partition with this one, are pinged.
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
	// full is this host's own.
	full    fullness
	lineage *datadir.Lineage
	// checkBuild refuses a peer by the highest level of its build.
	checkBuild func(level.Level) error
	// dismissed is told if this host has been removed, or is an older copy or an older build.
	dismissed func(error)

	mu     sync.RWMutex
	peers  map[kv.HostID]*peer
	closed bool
}

type peer struct {
	link, entries, calls *wire.Caller
	// claimed is where the peer last said it listens. The table may be behind,
	// as it cannot change while the zero partition's own hosts have moved.
	claimed  atomic.Pointer[string]
	failures atomic.Uint32
	health
}

// New returns the peers of the member that hello describes.
func New(hello wire.Hello, dial wire.DialFunc, feed *lut.Feed, lineage *datadir.Lineage, checkBuild func(level.Level) error, dismissed func(error)) *Peers {
	return &Peers{hello: hello, dial: dial, feed: feed, lineage: lineage, checkBuild: checkBuild, dismissed: dismissed, peers: map[kv.HostID]*peer{}}
}

// Close ends every connection, and fails the calls under way.
func (p *Peers) Close() {
	p.mu.Lock()
	p.closed = true
	peers := slices.Collect(maps.Values(p.peers))
	p.mu.Unlock()
	for _, one := range peers {
		one.close()
	}
}

func (one *peer) close() {
	one.link.Close()
	one.entries.Close()
	one.calls.Close()
}

func (p *Peers) peer(id kv.HostID) *peer {
	p.mu.RLock()
	one := p.peers[id]
	p.mu.RUnlock()
	if one != nil {
		return one
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if one = p.peers[id]; one == nil {
		name := fmt.Sprintf("host %d", id)
		connect := func(ctx context.Context) (*wire.Conn, error) { return p.connect(ctx, id, wire.RoleMember) }
		one = &peer{link: wire.NewCaller(name, connect), entries: wire.NewCaller(name, connect), calls: wire.NewCaller(name, connect)}
		if p.peers[id] = one; p.closed {
			one.close()
		}
	}
	return one
}

func (p *Peers) connect(ctx context.Context, id kv.HostID, role wire.Role) (*wire.Conn, error) {
	one := p.peer(id)
	var addresses []string
	if claimed := one.claimed.Load(); claimed != nil {
		addresses = append(addresses, *claimed)
	}
	if host, ok := p.feed.Table().Host(id); ok {
		addresses = append(addresses, host.Address)
	}
	if len(addresses) == 0 {
		return nil, kv.ErrUnavailable.Withf("its address is not known yet")
	}
	hello := p.hello
	hello.Role, hello.To, hello.Seen = role, id, p.lineage.Seen(id)
	conn, welcome, err := wire.Dial(ctx, p.dial, addresses[int(one.failures.Load())%len(addresses)], hello)
	if err != nil {
		one.failures.Add(1)
		if refusal, ok := errors.AsType[*kv.Error](err); ok && refusal.Is(kv.ErrRefused) {
			p.dismissed(refusal)
		}
		return nil, err
	}
	if err := cmp.Or(p.checkBuild(welcome.Highest), p.Check(welcome.Seen)); err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

// Check dismisses this host unless it has taken the step that a peer has seen.
// The error is for that peer.
func (p *Peers) Check(seen wire.Step) error {
	err := p.lineage.Check(seen)
	if err == nil {
		return nil
	}
	p.dismissed(err)
	return kv.ErrUnavailable.Withf("it runs on an older copy of its data directory")
}

// Claims notes where a peer that has just connected says it listens.
func (p *Peers) Claims(id kv.HostID, address string) {
	one := p.peer(id)
	one.claimed.Store(&address)
	one.failures.Store(0)
}

// Caller returns the connection for calls to a host, which may be this one.
func (p *Peers) Caller(id kv.HostID) *wire.Caller { return p.peer(id).calls }

// Usable reports whether a call to a host stands a chance.
func (p *Peers) Usable(id kv.HostID) bool {
	one := p.peer(id)
	return one.calls.Usable() && one.state.Load() != down
}

// DialBulk opens a connection for one transfer.
func (p *Peers) DialBulk(ctx context.Context, id kv.HostID) (*wire.Conn, error) {
	return p.connect(ctx, id, wire.RoleBulk)
}

// Mute drops, or stops dropping, all that Send is given.
func (p *Peers) Mute(muted bool) { p.muted.Store(muted) }

// Muted reports what Mute was last told.
func (p *Peers) Muted() bool { return p.muted.Load() }

// Send implements raft.Peers.
func (p *Peers) Send(to kv.HostID, m *raft.Message) bool {
	one := p.peer(to)
	via := one.link
	if m.Bulky() {
		via = one.entries
		one.sentEntries.Store(true)
	}
	return !p.Muted() && via.Send(wire.KindRaft, m)
}
