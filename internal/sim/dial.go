package sim

import (
	"context"
	"net"
	"syscall"
	"time"
)

// Dial connects to "name:port" in one round trip, or fails after it with
// syscall.ECONNREFUSED if nothing listens there. It hangs, until ctx ends, for
// as long as either direction is cut or the machine is powered off.
func (d *Node) Dial(ctx context.Context, addr string) (net.Conn, error) {
	remote, err := d.resolve(addr)
	if err != nil {
		return nil, opError("dial", nil, err)
	}
	n := d.network
	n.mu.Lock()
	defer n.mu.Unlock()
	if err := d.handshake(ctx, remote.name); err != nil {
		return nil, opError("dial", remote, err)
	}
	peer := n.nodes[remote.name]
	if peer == nil || peer.listeners[remote.port] == nil {
		return nil, opError("dial", remote, syscall.ECONNREFUSED)
	}

	near := newConn(d, address{d.name, d.pickPort()})
	far := newConn(peer, remote)
	n.join(near, far)
	n.join(far, near)
	l := peer.listeners[remote.port]
	l.backlog = append(l.backlog, far)
	l.changed.Signal()
	return near, nil
}

// handshake waits out a round trip to the machine name, starting over if the
// machine turns unreachable. It releases network.mu while it waits.
func (d *Node) handshake(ctx context.Context, name string) error {
	n := d.network
	var reply <-chan time.Time // nil while no round trip is under way
	for replied := false; ; {
		switch {
		case d.dead:
			return net.ErrClosed
		case ctx.Err() != nil:
			return ctx.Err()
		case !d.reaches(name):
			reply, replied = nil, false
		case replied:
			return nil
		case reply == nil:
			reply = time.After(n.latency(n.random) + n.latency(n.random))
		}
		changed := n.changed
		n.mu.Unlock()
		select {
		case <-reply:
			replied = true
		case <-changed:
		case <-ctx.Done():
		}
		n.mu.Lock()
	}
}

func (d *Node) reaches(name string) bool {
	n := d.network
	if peer := n.nodes[name]; peer != nil && peer.off {
		return false
	}
	return !n.isCut(route{d.name, name}) && !n.isCut(route{name, d.name})
}
