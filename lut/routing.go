package lut

import (
	"bytes"
	"slices"
	"sync"

	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
)

// Hop is what a host does with a request that it cannot serve.
type Hop uint8

// The choices of the routing rule.
const (
	// Direct sends the request where this host's table says.
	Direct Hop = iota
	// ViaZero sends it to a host of the zero partition, whose table is canonical.
	ViaZero
	// GiveUp returns it to the client as a failure that may be retried.
	GiveUp
)

// NextHop is the routing rule for a request that has taken hops of the maxHops
// (ε) that it is allowed. The last two are kept for the way through the zero
// partition, which a host that holds a replica of it has no need of.
func NextHop(hops, maxHops int, holdsZero bool) Hop {
	switch {
	case hops >= maxHops:
		return GiveUp
	case hops+2 == maxHops && !holdsZero:
		return ViaZero
	default:
		return Direct
	}
}

// maxCorrections bounds a Corrections, which starts afresh when it is full.
const maxCorrections = 1 << 14

// Corrections remembers what the answers to misrouted requests have said. It
// is asked before the table. The zero value is empty and ready.
type Corrections struct {
	mu     sync.RWMutex
	routes []*wire.Route // in key order, with no overlap
}

// Find returns the correction for key, or nil.
func (c *Corrections) Find(key []byte) *wire.Route {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if i := firstEndingAfter(c.routes, key, routeRange); i < len(c.routes) && c.routes[i].Range.Contains(key) {
		return c.routes[i]
	}
	return nil
}

// Note learns from a reply where the next request for key should go. The request was
// sent to the host from, and had then taken the given number of hops. Note reports whether the route was wrong.
func (c *Corrections) Note(key []byte, from kv.HostID, hops uint8, reply *wire.Reply) bool {
	switch route, failed := reply.Correction, reply.Result.Unserved(); {
	case failed && route != nil && route.Leader == 0:
		// The replica knows no leader, perhaps because it is cut off. Try the next host first.
		next := slices.Index(route.Hosts, from) + 1
		c.Learn(&wire.Route{Range: route.Range, Hosts: slices.Concat(route.Hosts[next:], route.Hosts[:next])})
	case route != nil && (failed || reply.Hops > hops):
		c.Learn(route)
	case failed:
		c.Forget(key)
	default:
		return false
	}
	return true
}

// Learn takes a correction in place of all that overlap it.
func (c *Corrections) Learn(route *wire.Route) {
	// The route shares the buffer of a reply, which may be large.
	kept := *route
	kept.Range = kv.Range{Start: bytes.Clone(route.Range.Start), End: bytes.Clone(route.Range.End)}
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.routes) >= maxCorrections {
		c.routes = nil
	}
	from, to := overlapping(c.routes, kept.Range, routeRange)
	c.routes = slices.Replace(c.routes, from, to, &kept)
}

// Forget drops the correction for key.
func (c *Corrections) Forget(key []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	from, to := overlapping(c.routes, kv.Range{Start: key, End: kv.After(key)}, routeRange)
	c.routes = slices.Delete(c.routes, from, to)
}

func routeRange(r *wire.Route) kv.Range { return r.Range }

// firstEndingAfter searches items whose ranges are in order and do not overlap.
func firstEndingAfter[T any](items []T, key []byte, rangeOf func(T) kv.Range) int {
	i, _ := slices.BinarySearchFunc(items, key, func(item T, key []byte) int {
		if (kv.Range{End: rangeOf(item).End}).Contains(key) {
			return 1
		}
		return -1
	})
	return i
}

func overlapping[T any](items []T, r kv.Range, rangeOf func(T) kv.Range) (from, to int) {
	from = firstEndingAfter(items, r.Start, rangeOf)
	to = from
	for to < len(items) && rangeOf(items[to]).Overlaps(r) {
		to++
	}
	return from, to
}

// Choose picks the host to send a request to: the leader that a correction
// names, else the first of hosts that is usable. Each later try of the same
// request skips one more host, so that a host which is cut off from the others cannot
// block the request. Choose returns zero if none is usable.
func Choose(leader kv.HostID, hosts []kv.HostID, skip int, usable func(kv.HostID) bool) kv.HostID {
	if leader != 0 && usable(leader) {
		return leader
	}
	for i := range hosts {
		if host := hosts[(i+skip)%len(hosts)]; usable(host) {
			return host
		}
	}
	return 0
}
