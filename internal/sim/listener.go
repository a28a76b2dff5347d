package sim

import (
	"net"
	"sync"
	"syscall"
)

// A listener queues the connections that dials make until they are accepted.
type listener struct {
	node *Node
	addr address

	// Guarded by node.network.mu.
	changed sync.Cond
	backlog []*conn
	stopped bool // by Close or by the node's death
	closed  bool
}

// Listen listens on "name:port", where name is d's own or empty. Port 0 picks
// a free port. A port in use gives syscall.EADDRINUSE.
func (d *Node) Listen(addr string) (net.Listener, error) {
	local, err := d.resolve(addr)
	if err != nil {
		return nil, opError("listen", nil, err)
	}
	d.network.mu.Lock()
	defer d.network.mu.Unlock()
	switch {
	case d.dead:
		return nil, opError("listen", local, net.ErrClosed)
	case local.name != d.name:
		return nil, opError("listen", local, syscall.EADDRNOTAVAIL)
	case d.listeners[local.port] != nil:
		return nil, opError("listen", local, syscall.EADDRINUSE)
	case local.port == 0:
		local.port = d.pickPort()
	}
	l := &listener{node: d, addr: local}
	l.changed.L = &d.network.mu
	d.listeners[local.port] = l
	return l, nil
}

func (l *listener) Addr() net.Addr { return l.addr }

func (l *listener) Accept() (net.Conn, error) {
	l.node.network.mu.Lock()
	defer l.node.network.mu.Unlock()
	for !l.stopped && len(l.backlog) == 0 {
		l.changed.Wait()
	}
	if l.stopped {
		return nil, opError("accept", l.addr, net.ErrClosed)
	}
	c := l.backlog[0]
	l.backlog[0] = nil
	l.backlog = l.backlog[1:]
	return c, nil
}

// Close frees the port and resets the connections that nobody accepted.
func (l *listener) Close() error {
	l.node.network.mu.Lock()
	defer l.node.network.mu.Unlock()
	if l.closed {
		return opError("close", l.addr, net.ErrClosed)
	}
	l.closed = true
	for _, c := range l.backlog {
		c.out.finish(syscall.ECONNRESET)
		c.stop()
	}
	l.stop()
	return nil
}

func (l *listener) stop() {
	l.stopped = true
	l.backlog = nil
	delete(l.node.listeners, l.addr.port)
	l.changed.Broadcast()
}
