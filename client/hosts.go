package client

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
)

const (
	// probedHosts is how many other hosts are pinged when a call to a host has failed.
	probedHosts = 2
	// largeRequestBytes is the size of its values from which a request takes a host's second connection.
	largeRequestBytes = 256 << 10
)

// hosts holds a client's connections: one for each address, and a second once a large request goes there.
type hosts struct {
	dial  wire.DialFunc
	token string
	// given has the addresses that the client was dialed with.
	given []string
	// cluster is the id of the cluster of the first host to answer. A host of any other is refused.
	cluster atomic.Pointer[string]
	// preferred is the index in entries of the host that anyHost tries first.
	preferred atomic.Uint32

	mu        sync.RWMutex
	byAddress map[string]*wire.Caller
	byID      map[kv.HostID]*wire.Caller
	// large has the second connection to the host of each entry.
	large   map[*wire.Caller]*wire.Caller
	entries []*wire.Caller // the given addresses, then those learned
	probing map[*wire.Caller]bool
	probed  int // the index in entries of the host that was pinged last
	closed  bool
}

func newHosts(addresses []string, dial wire.DialFunc, token string) *hosts {
	h := &hosts{
		dial:      dial,
		token:     token,
		given:     slices.Clone(addresses),
		byAddress: map[string]*wire.Caller{},
		byID:      map[kv.HostID]*wire.Caller{},
		large:     map[*wire.Caller]*wire.Caller{},
		probing:   map[*wire.Caller]bool{},
	}
	for _, address := range addresses {
		h.add(address)
	}
	return h
}

func (h *hosts) add(address string) *wire.Caller {
	if caller, ok := h.byAddress[address]; ok {
		return caller
	}
	connect := func(ctx context.Context) (*wire.Conn, error) {
		conn, _, err := h.connect(ctx, address)
		return conn, err
	}
	caller := wire.NewCaller(address, connect)
	h.large[caller] = wire.NewCaller(address, connect)
	h.byAddress[address] = caller
	h.entries = append(h.entries, caller)
	return caller
}

// connect opens a connection to a host of the client's cluster.
func (h *hosts) connect(ctx context.Context, address string) (*wire.Conn, wire.Welcome, error) {
	hello := wire.Hello{Role: wire.RoleClient, Token: h.token}
	if cluster := h.cluster.Load(); cluster != nil {
		hello.Cluster = *cluster
	}
	conn, welcome, err := wire.Dial(ctx, h.dial, address, hello)
	if err != nil {
		return nil, welcome, err
	}
	h.cluster.CompareAndSwap(nil, &welcome.Cluster)
	if *h.cluster.Load() != welcome.Cluster {
		conn.Close()
		return nil, welcome, kv.ErrUnavailable.Withf("it belongs to another cluster than the other addresses")
	}
	return conn, welcome, nil
}

// learn notes where hosts listen.
func (h *hosts) learn(known []wire.ExcerptHost) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, host := range known {
		if !h.closed {
			h.byID[host.ID] = h.add(host.Address)
		}
	}
}

// withID returns the connection to a host, or nil if its address is not known.
func (h *hosts) withID(id kv.HostID) *wire.Caller {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return h.byID[id]
}

// forSize returns the connection on which to send a request to caller's host. A connection sends its
// requests one after another, so large requests have their own, and do not hold small requests up.
//
// While the second connection is down the first serves both. So a host with no room for another
// connection still takes large requests, and the first connection alone says whether the host is usable.
func (h *hosts) forSize(caller *wire.Caller, bytes int) *wire.Caller {
	if bytes < largeRequestBytes {
		return caller
	}
	h.mu.RLock()
	second := h.large[caller]
	h.mu.RUnlock()
	if second.Usable() {
		return second
	}
	return caller
}

func (h *hosts) usable(id kv.HostID) bool {
	caller := h.withID(id)
	return caller != nil && caller.Usable()
}

// anyHost returns the same host until a call to it fails. If none is usable it
// returns a host all the same, so that the call can say why.
func (h *hosts) anyHost() *wire.Caller {
	h.mu.RLock()
	entries := h.entries
	h.mu.RUnlock()
	first := int(h.preferred.Load()) % len(entries)
	for i := range entries {
		if caller := entries[(first+i)%len(entries)]; caller.Usable() {
			return caller
		}
	}
	return entries[first]
}

// failed makes anyHost move on from caller, which may be cut off from its cluster,
// to a host that shows it is alive. Moving blindly could lead to the very
// host whose silence made the call fail, and to waiting that out again.
func (h *hosts) failed(caller *wire.Caller) {
	for _, next := range h.takeProbes(caller) {
		next.Go(wire.KindPing, wire.Bytes(codec.Marshal(wire.None{})), func(_ []byte, err *kv.Error) {
			h.mu.Lock()
			defer h.mu.Unlock()
			delete(h.probing, next)
			if err == nil {
				h.preferred.Store(uint32(slices.Index(h.entries, next)))
			}
		})
	}
}

// takeProbes returns the next few hosts, round robin, that are not being pinged already.
func (h *hosts) takeProbes(failed *wire.Caller) (probes []*wire.Caller) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for range min(len(h.entries), probedHosts) {
		h.probed = (h.probed + 1) % len(h.entries)
		if next := h.entries[h.probed]; next != failed && !h.probing[next] {
			h.probing[next] = true
			probes = append(probes, next)
		}
	}
	return probes
}

func (h *hosts) close() {
	h.mu.Lock()
	h.closed = true
	callers := slices.Collect(maps.Values(h.byAddress))
	callers = slices.AppendSeq(callers, maps.Values(h.large))
	h.mu.Unlock()
	for _, caller := range callers {
		caller.Close()
	}
}
