package host

import (
	"context"
	"net"
	"sync"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

var errStopping = kv.ErrUnavailable.Withf("the host is stopping: use another")

// gateway is the client through which the HTTP routes reach the cluster. It is
// thin and wired straight to this host, so it retries, and is admitted and
// checked, like any other.
type gateway struct {
	mu     sync.Mutex
	client *client.Client
	closed bool
}

func (h *Host) gatewayClient(ctx context.Context) (*client.Client, error) {
	if h.member.Load() == nil {
		return nil, h.enrolment.notYet()
	}
	g := &h.gateway
	g.mu.Lock()
	known, closed := g.client, g.closed
	g.mu.Unlock()
	if closed {
		return nil, errStopping
	}
	if known != nil {
		return known, nil
	}
	dialed, err := client.Dial(ctx, []string{h.Address()}, client.Thin(), client.WithDialer(func(context.Context, string) (net.Conn, error) {
		near, far := net.Pipe()
		h.door.take(far)
		return near, nil
	}))
	if err != nil {
		return nil, err
	}
	if !g.adopt(dialed) {
		_ = dialed.Close()
	}
	return h.gatewayClient(ctx)
}

// adopt keeps the first client that it is offered.
func (g *gateway) adopt(c *client.Client) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.client == nil && !g.closed {
		g.client = c
	}
	return g.client == c
}

func (g *gateway) close() {
	g.mu.Lock()
	c := g.client
	g.closed = true
	g.mu.Unlock()
	if c != nil {
		_ = c.Close()
	}
}

// readiness says whether another host may now be taken down: this one is a
// member, and every replica that it started with has caught up.
func (h *Host) readiness(context.Context) error {
	m := h.member.Load()
	switch {
	case m == nil:
		return h.enrolment.notYet()
	case m.peers.Muted():
		return kv.ErrUnavailable.Withf("the host's disk has stalled")
	case m.leaving.Load() || h.life.Err() != nil:
		return errStopping
	}
	if behind := m.vnodes.Behind(); behind > 0 {
		return kv.ErrUnavailable.Withf("%d of the host's vnodes have yet to catch up", behind)
	}
	return nil
}
