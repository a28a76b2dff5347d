package host

import (
	"context"
	"net"
	"sync"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/host/internal/access"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

var errStopping = kv.ErrUnavailable.Withf("the host is stopping: use another")

// gateway has the clients through which other protocols reach the cluster, one for each token. They
// are thin and wired straight to this host, so they retry, and are admitted and checked, like any other.
type gateway struct {
	mu      sync.Mutex
	clients map[lut.TokenID]*client.Client
	closed  bool
}

// authenticate returns the id of a secret, which without certificates counts for nothing.
func (h *Host) authenticate(ctx context.Context, secret string) (lut.TokenID, error) {
	m := h.member.Load()
	switch {
	case m == nil:
		return 0, h.enrolment.notYet()
	case h.certs == nil:
		return access.Unbound, nil
	}
	token, err := m.admin.Authenticate(ctx, secret)
	if err != nil {
		return 0, err
	}
	return token.Hash.ID(), nil
}

func (h *Host) gatewayRights(ctx context.Context, secret string) (*kv.Rights, error) {
	if h.certs == nil {
		return &kv.Rights{Admin: true}, nil
	}
	id, err := h.authenticate(ctx, secret)
	if err != nil {
		return nil, err
	}
	if rights := access.Rights(h.member.Load().feed.Table(), id); rights != nil {
		return rights, nil
	}
	return nil, access.ErrBadToken
}

// gatewayClient returns a client with the rights of a secret. The caller must not close it.
func (h *Host) gatewayClient(ctx context.Context, secret string) (*client.Client, error) {
	id, err := h.authenticate(ctx, secret)
	if err != nil {
		return nil, err
	}
	g := &h.gateway
	g.mu.Lock()
	known, closed := g.clients[id], g.closed
	g.mu.Unlock()
	if closed {
		return nil, errStopping
	}
	if known != nil {
		return known, nil
	}
	if id == access.Unbound {
		secret = ""
	}
	dialed, err := client.Dial(ctx, []string{h.Address()}, client.Thin(), client.WithToken(secret), client.WithDialer(func(context.Context, string) (net.Conn, error) {
		near, far := net.Pipe()
		h.door.take(far)
		return near, nil
	}))
	if err != nil {
		return nil, err
	}
	for _, spare := range g.adopt(id, dialed, h.member.Load().feed) {
		_ = spare.Close()
	}
	return h.gatewayClient(ctx, secret)
}

// adopt keeps the first client that it is offered for a token, and returns those that are of no use.
func (g *gateway) adopt(id lut.TokenID, c *client.Client, feed *lut.Feed) (spare []*client.Client) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.clients[id] != nil || g.closed {
		return []*client.Client{c}
	}
	kept := map[lut.TokenID]*client.Client{id: c}
	for other, c := range g.clients {
		if access.Rights(feed.Table(), other) != nil {
			kept[other] = c
		} else {
			spare = append(spare, c)
		}
	}
	g.clients = kept
	return spare
}

func (g *gateway) close() {
	g.mu.Lock()
	clients := g.clients
	g.closed = true
	g.mu.Unlock()
	for _, c := range clients {
		_ = c.Close()
	}
}
