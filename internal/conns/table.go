// Package conns shares out the connections that a process can afford. It is part of the
// server and no API.
package conns

import (
	"container/list"
	"net"
	"sync"
	"time"
)

const (
	// graceTime is how long a new connection is safe from eviction, so that the host gets to
	// read what it has sent. It also limits how fast a flood is accepted.
	graceTime = 25 * time.Millisecond
	// IdleTime is how long a client must have been idle before a new client may take its place.
	IdleTime = 30 * time.Second
	// SweepInterval is how often Table.Sweep must be called.
	SweepInterval = 5 * time.Second

	// MaxListenerClients is the most clients that one listener has, however large the table.
	MaxListenerClients = 4096

	maxUnadmitted        = 8192
	maxUnadmittedReserve = 512
	maxPeerReserve       = 2048
)

// class is what the table knows about a connection.
type class uint8

const (
	silent   class = iota // accepted, and nothing has been read from it
	greeting              // in the middle of a handshake or of its first request
	guest                 // served without a place of its own: a joining host, or a health check
	client
	peer // another host, whichever end has dialed
	classes
	// gone is a connection that the table no longer counts.
	gone = classes
)

// Table counts every connection of the hosts of one process, and decides which to refuse or
// close. Each connection takes a file descriptor, and a storage engine that cannot open a file
// must stop its host. So the table never holds more than its capacity, which leaves the engines
// their files.
//
// A limit on accepted connections alone would not do. Nobody knows who has connected until the
// handshake, so idle connections would fill the limit, and keep out the cluster's own hosts and
// the health checks. Instead a listener accepts everything, and a connection goes through steps:
//
//  1. It starts unadmitted. Unadmitted connections may use all free room, and an eighth of the
//     table is kept for them. When room is needed, the oldest of the most numerous class is
//     evicted. So a flood of one class (silent, greeting or guest) evicts only its own.
//  2. Once it has said who it is, the server admits it as a client or as a peer.
//  3. A client is refused if it would take the room that is kept for unadmitted connections or
//     for peers, unless it can replace a client that has been idle for IdleTime. The last eighth
//     of the clients' room is for listeners that have few, so one protocol cannot shut out another.
//  4. A peer that finds no room replaces the client that has been idle longest, however briefly.
//     Peers are never evicted, and always leave clients an eighth of the table.
type Table struct {
	mu       sync.Mutex
	capacity int
	// queues holds the connections of each class, oldest first. Clients are in the order of the
	// sweeps that last saw them in use.
	queues [classes]list.List
}

// NewTable returns a table for so many connections.
func NewTable(capacity int) *Table { return &Table{capacity: capacity} }

// Resize changes the capacity, and evicts what no longer fits. Peers stay.
func (t *Table) Resize(capacity int) {
	var victims []*Conn
	t.mu.Lock()
	t.capacity = capacity
	for t.admitted() > t.admittedLimit() && t.count(client) > 0 {
		victims = append(victims, t.remove(t.oldest(client)))
	}
	for t.total() > t.capacity && t.unadmitted() > 0 {
		victims = append(victims, t.remove(t.oldestUnadmitted()))
	}
	t.mu.Unlock()
	for _, victim := range victims {
		victim.evict()
	}
}

// Sweep notes which clients have been in use since the last sweep. It spares requests the cost
// of reading the clock and of taking the table's lock.
func (t *Table) Sweep() {
	now := time.Now()
	t.mu.Lock()
	defer t.mu.Unlock()
	clients := &t.queues[client]
	element := clients.Front()
	for range clients.Len() {
		c := element.Value.(*Conn)
		element = element.Next()
		used := c.used.Swap(false)
		if used || c.busy.Load() {
			c.since = now
			clients.MoveToBack(c.element)
		}
	}
}

// MaxClients returns how many clients any one listener can count on while the others have none,
// if listeners had no limit of their own.
func (t *Table) MaxClients() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	limit := t.clientLimit()
	return limit - limit/8
}

// add counts a new connection, for which it evicts an unadmitted one if need be. It may wait
// for up to graceTime for each connection that is ahead of it.
func (t *Table) add(raw net.Conn, listener *Listener) *Conn {
	c := &Conn{Conn: raw, table: t, listener: listener, class: gone}
	t.mu.Lock()
	for t.full() {
		victim := t.oldestUnadmitted()
		wait := graceTime - time.Since(victim.since)
		if wait > 0 {
			t.mu.Unlock()
			time.Sleep(wait)
		} else {
			t.remove(victim)
			t.mu.Unlock()
			victim.evict()
		}
		t.mu.Lock()
	}
	t.move(c, silent)
	t.mu.Unlock()
	return c
}

// admit makes c a client or a peer, and reports false if there is no room for it.
func (t *Table) admit(c *Conn, as class) bool {
	t.mu.Lock()
	if c.class == gone {
		t.mu.Unlock()
		return false
	}
	victim, admitted := t.findPlace(c, as)
	if victim != nil {
		t.remove(victim)
	}
	if admitted {
		t.move(c, as)
	}
	t.mu.Unlock()
	if victim != nil {
		victim.evict()
	}
	return admitted
}

// findPlace reports whether c can be admitted, and returns the client that must go for that, if any.
func (t *Table) findPlace(c *Conn, as class) (victim *Conn, found bool) {
	switch {
	case as == peer && t.admitted() < t.admittedLimit():
		return nil, true
	case as == peer && t.count(client) > t.capacity/8:
		return t.oldest(client), true
	case as == peer:
		return nil, false
	case c.listener.clients >= MaxListenerClients:
		victim = t.idleClient(c.listener)
	case t.hasRoomForClient(c.listener):
		return nil, true
	default:
		victim = t.idleClient(nil)
	}
	return victim, victim != nil
}

func (t *Table) hasRoomForClient(l *Listener) bool {
	limit := t.clientLimit()
	if l.clients > limit/32 {
		limit -= limit / 8
	}
	return t.count(client) < limit
}

// idleClient returns a client that has been idle for IdleTime, or nil. Unless of is nil, the
// client is one of that listener's.
func (t *Table) idleClient(of *Listener) *Conn {
	for element := t.queues[client].Front(); element != nil; element = element.Next() {
		c := element.Value.(*Conn)
		if time.Since(c.since) < IdleTime {
			break
		}
		if (of == nil || c.listener == of) && !c.used.Load() && !c.busy.Load() {
			return c
		}
	}
	return nil
}

// promote moves an unadmitted connection on to a later class.
func (t *Table) promote(c *Conn, to class) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if c.class < to {
		t.move(c, to)
	}
}

func (t *Table) forget(c *Conn) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.remove(c)
}

// The methods below need t.mu.

func (t *Table) move(c *Conn, to class) {
	t.remove(c)
	c.class, c.since = to, time.Now()
	c.element = t.queues[to].PushBack(c)
	if to == client {
		c.listener.clients++
	}
}

func (t *Table) remove(c *Conn) *Conn {
	if c.class == client {
		c.listener.clients--
	}
	if c.class != gone {
		t.queues[c.class].Remove(c.element)
		c.class, c.element = gone, nil
	}
	return c
}

func (t *Table) count(of class) int { return t.queues[of].Len() }
func (t *Table) unadmitted() int    { return t.count(silent) + t.count(greeting) + t.count(guest) }
func (t *Table) admitted() int      { return t.count(client) + t.count(peer) }
func (t *Table) total() int         { return t.unadmitted() + t.admitted() }

// full reports whether an unadmitted connection must go before another is added.
func (t *Table) full() bool {
	return t.unadmitted() >= maxUnadmitted || t.unadmitted() > 0 && t.total() >= t.capacity
}

func (t *Table) admittedLimit() int { return t.capacity - min(t.capacity/8, maxUnadmittedReserve) }

func (t *Table) clientLimit() int {
	return t.admittedLimit() - max(t.count(peer), min(t.capacity/4, maxPeerReserve))
}

func (t *Table) oldest(of class) *Conn { return t.queues[of].Front().Value.(*Conn) }

func (t *Table) oldestUnadmitted() *Conn {
	largest := silent
	for _, other := range []class{greeting, guest} {
		if t.count(other) > t.count(largest) {
			largest = other
		}
	}
	return t.oldest(largest)
}
