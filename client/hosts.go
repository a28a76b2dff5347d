package client

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
)

// hosts holds a client's connections, one for each address.
type hosts struct {
	dial wire.DialFunc
	// cluster is that of the first host to answer. No other will do after that.
	cluster atomic.Pointer[string]
	// favourite picks from entries the host for what has no better place to go.
	favourite atomic.Uint32

	mu        sync.RWMutex
	byAddress map[string]*wire.Caller
	byID      map[kv.HostID]*wire.Caller
	entries   []*wire.Caller // the given addresses, then those learned
	closed    bool
}

func newHosts(addresses []string, dial wire.DialFunc) *hosts {
	h := &hosts{dial: dial, byAddress: map[string]*wire.Caller{}, byID: map[kv.HostID]*wire.Caller{}}
	for _, address := range addresses {
		h.add(address)
	}
	return h
}

func (h *hosts) add(address string) *wire.Caller {
	if caller, ok := h.byAddress[address]; ok {
		return caller
	}
	caller := wire.NewCaller(address, func(ctx context.Context) (*wire.Conn, error) {
		hello := wire.Hello{Role: wire.RoleClient}
		if cluster := h.cluster.Load(); cluster != nil {
			hello.Cluster = *cluster
		}
		conn, welcome, err := wire.Dial(ctx, h.dial, address, hello)
		if err == nil && !h.cluster.CompareAndSwap(nil, &welcome.Cluster) && *h.cluster.Load() != welcome.Cluster {
			conn.Close()
			return nil, kv.ErrUnavailable.Withf("it belongs to another cluster than the other addresses")
		}
		return conn, err
	})
	h.byAddress[address], h.entries = caller, append(h.entries, caller)
	return caller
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

func (h *hosts) usable(id kv.HostID) bool {
	caller := h.withID(id)
	return caller != nil && caller.Usable()
}

// anyHost returns the same host until a call to it fails. If none is usable it
// returns one all the same, so that the call can say why.
func (h *hosts) anyHost() *wire.Caller {
	h.mu.RLock()
	entries := h.entries
	h.mu.RUnlock()
	first := int(h.favourite.Load()) % len(entries)
	for i := range entries {
		if caller := entries[(first+i)%len(entries)]; caller.Usable() {
			return caller
		}
	}
	return entries[first]
}

// failed makes anyHost move on from caller, which may be cut off from its cluster.
func (h *hosts) failed(caller *wire.Caller) {
	h.mu.RLock()
	defer h.mu.RUnlock()
	h.favourite.Store(uint32(slices.Index(h.entries, caller) + 1))
}

func (h *hosts) close() {
	h.mu.Lock()
	h.closed = true
	callers := slices.Collect(maps.Values(h.byAddress))
	h.mu.Unlock()
	for _, caller := range callers {
		caller.Close()
	}
}
