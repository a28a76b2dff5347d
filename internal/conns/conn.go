package conns

import (
	"container/list"
	"crypto/tls"
	"errors"
	"net"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/kv"
)

// farewellTimeout bounds the write of a Listener's Farewell.
const farewellTimeout = 10 * time.Millisecond

var errNoRoomForPeer = kv.ErrOverloaded.Withf("the host has no file descriptors left for connections between hosts: raise its limit on open files")

// Conn is a connection that a Table counts until it is closed.
//
// The methods that tell the table about it may be called on nil, which stands for a connection
// that takes no file descriptor, such as a pipe within the process. That is always admitted.
type Conn struct {
	net.Conn
	table *Table
	// listener is nil if this end has dialed.
	listener *Listener

	heard, admitted atomic.Bool
	// used says that a request has come since the last sweep, and busy that one is being served.
	used, busy atomic.Bool

	// The table's lock guards the rest.
	class   class
	element *list.Element
	// since is when the connection entered its class, or when a client was last seen in use.
	since time.Time
}

// Of returns the Conn that raw is or encrypts, or nil if there is none.
func Of(raw net.Conn) *Conn {
	if encrypted, ok := raw.(*tls.Conn); ok {
		raw = encrypted.NetConn()
	}
	c, _ := raw.(*Conn)
	return c
}

// AdmitClient gives an accepted connection a client's place, unless it has one. The error
// matches kv.ErrOverloaded, and the server should send it and close the connection.
func (c *Conn) AdmitClient() error {
	if c.TryAdmitClient() {
		return nil
	}
	c.listener.options.Refused()
	return kv.ErrOverloaded.Withf("the host has %d clients on this port, which is its limit for now: try again shortly, or use fewer connections", c.listener.countClients())
}

// TryAdmitClient is AdmitClient for a connection that is served either way, so it counts no refusal.
func (c *Conn) TryAdmitClient() bool {
	if c.Admitted() {
		return true
	}
	admitted := c.table.admit(c, client)
	c.admitted.Store(admitted)
	return admitted
}

// AdmitPeer is AdmitClient for another host of the cluster.
func (c *Conn) AdmitPeer() error {
	if c == nil {
		return nil
	}
	if !c.table.admit(c, peer) {
		c.listener.options.Refused()
		return errNoRoomForPeer
	}
	c.admitted.Store(true)
	return nil
}

// AdmitGuest says that a connection is served briefly, and needs no place of its own. It may
// still be evicted, but not by a flood of other kinds of connections.
func (c *Conn) AdmitGuest() {
	if c != nil {
		c.table.promote(c, guest)
	}
}

// Admitted reports whether the connection has been given a client's or a peer's place.
func (c *Conn) Admitted() bool { return c == nil || c.admitted.Load() }

// Touch says that a request has come, so that the client is not taken for idle.
func (c *Conn) Touch() {
	if c != nil && !c.used.Load() {
		c.used.Store(true)
	}
}

// SetBusy says whether a request is being served. A busy client is not idle.
func (c *Conn) SetBusy(busy bool) {
	if c != nil {
		c.Touch()
		c.busy.Store(busy)
	}
}

// Read notes the first bytes.
func (c *Conn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if n > 0 && !c.heard.Load() {
		c.heard.Store(true)
		c.table.promote(c, greeting)
	}
	return n, err
}

// Socket returns the connection underneath, for package wire to read and write without this
// type in between. Such a connection counts as silent until it is admitted.
func (c *Conn) Socket() net.Conn { return c.Conn }

// CloseWrite ends the sending half, if the network can.
func (c *Conn) CloseWrite() error {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return errors.ErrUnsupported
}

// Close closes the connection, and frees its place.
func (c *Conn) Close() error {
	defer c.table.forget(c)
	return c.Conn.Close()
}

// evict closes an accepted connection that the table has removed. Its server sees a read fail.
func (c *Conn) evict() {
	// A connection that has sent something may be in the middle of a reply.
	if farewell := c.listener.options.Farewell; farewell != "" && !c.heard.Load() {
		_ = c.SetWriteDeadline(time.Now().Add(farewellTimeout))
		_, _ = c.Write([]byte(farewell))
	}
	_ = c.Conn.Close()
	c.listener.options.Evicted()
}
