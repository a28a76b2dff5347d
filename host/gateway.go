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

// gateway holds the clients through which HTTP and Redis requests reach the cluster, one client for each
// token. Each is a thin client with an in-process connection to this host. Its requests are therefore
// retried, admitted and checked like those of any other client.
type gateway struct {
	mu      sync.Mutex
	clients map[lut.TokenID]*client.Client
	closed  bool
}

// authenticate returns the id of the token that has a secret. A host without certificates ignores the
// secret, and allows everything.
func (h *Host) authenticate(ctx context.Context, secret string) (lut.TokenID, error) {
	m := h.member.Load()
	switch {
	case m == nil:
		return 0, h.enrolment.errNotMember()
	case h.certs == nil:
		return access.Unbound, nil
	}
	token, err := m.admin.Authenticate(ctx, secret)
	if err != nil {
		return 0, err
	}
	return token.Hash.ID(), nil
}

// gatewayRights returns the rights of the token that has a secret.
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
	known := g.clients[id]
	closed := g.closed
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
	dialed, err := client.Dial(ctx, []string{h.Address()}, client.Thin(), client.WithToken(secret), client.WithDialer(h.dialInProcess))
	if err != nil {
		return nil, err
	}
	for _, spare := range g.add(id, dialed, h.member.Load().feed) {
		_ = spare.Close()
	}
	return h.gatewayClient(ctx, secret)
}

// dialInProcess connects to this host's listener without the network.
func (h *Host) dialInProcess(context.Context, string) (net.Conn, error) {
	near, far := net.Pipe()
	h.listener.add(far)
	return near, nil
}

// add keeps c as a token's client, unless the token has a client already. It returns the clients
// that the caller must close: c if it is not kept, and otherwise the clients of revoked tokens.
func (g *gateway) add(id lut.TokenID, c *client.Client, feed *lut.Feed) (spare []*client.Client) {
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
