package client

import (
	"context"
	"crypto/tls"
	"net"
	"sync"

	"github.com/caracal-kv/caracal/internal/userinput"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
)

// Client is a connection to a cluster. It is safe for concurrent use.
type Client struct {
	hosts  *hosts
	routes *routes // nil in a thin client
	slots  requestSlots
	clocks clocks
	// shared is the session of all calls in the data plane that are given none.
	shared    Session
	contended contention

	// life ends when the client is closed.
	life context.Context
	end  context.CancelFunc

	mu      sync.RWMutex
	schemas map[string]wire.SchemaRef // a cache, by name: see inSchema
}

// Option changes how Dial connects.
type Option func(*options)

type options struct {
	thin  bool
	dial  wire.DialFunc
	tls   *tls.Config
	token string
}

// Thin makes a client that keeps no lookup table and talks only to the
// addresses that it was given. A host forwards each request, which costs one
// more hop. Use it behind a proxy, or for a few requests.
func Thin() Option { return func(o *options) { o.thin = true } }

// WithDialer makes the client open its connections with dial.
func WithDialer(dial func(ctx context.Context, address string) (net.Conn, error)) Option {
	return func(o *options) { o.dial = dial }
}

// WithTLS is for a cluster with certificates. The RootCAs of config must have the
// cluster's certificate authority. With a host's certificate, and no token, the client is an admin.
func WithTLS(config *tls.Config) Option { return func(o *options) { o.tls = config } }

// WithToken gives the client the rights of a token. Without WithTLS it is sent unencrypted.
// White space around the secret, such as the line feed at the end of a file, is ignored.
func WithToken(secret string) Option {
	return func(o *options) { o.token = userinput.Secret(secret) }
}

func (o *options) connect(ctx context.Context, address string) (net.Conn, error) {
	raw, err := o.dial(ctx, address)
	if err != nil || o.tls == nil {
		return raw, err
	}
	config := o.tls.Clone()
	if config.ServerName == "" {
		config.ServerName, _, _ = net.SplitHostPort(address)
	}
	return tls.Client(raw, config), nil
}

// Dial connects to the cluster through any of addresses, each a host and a
// port. It tries until one answers or ctx ends; ctx does not outlast the call.
func Dial(ctx context.Context, addresses []string, opts ...Option) (*Client, error) {
	o := options{dial: func(ctx context.Context, address string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "tcp", address)
	}}
	for _, opt := range opts {
		opt(&o)
	}
	if len(addresses) == 0 {
		return nil, kv.ErrInvalid.Withf("there is no address to connect to: give one such as 127.0.0.1:7400")
	}
	if len(o.token) > maxSecretBytes {
		return nil, kv.ErrUnauthenticated
	}
	for _, address := range addresses {
		if _, port, err := net.SplitHostPort(address); err != nil || port == "" {
			return nil, kv.ErrInvalid.Withf("%.80q is not an address: give a host and a port, such as 127.0.0.1:7400", address)
		}
	}
	c := &Client{hosts: newHosts(addresses, o.connect, o.token), schemas: map[string]wire.SchemaRef{}}
	c.life, c.end = context.WithCancel(context.Background())
	if !o.thin {
		c.routes = newRoutes(c.life, c.hosts)
	}
	if _, err := query(ctx, c, wire.Ping, wire.None{}); err != nil {
		_ = c.Close()
		return nil, err
	}
	return c, nil
}

// Close ends the client's connections, and fails the calls that are under way.
func (c *Client) Close() error {
	c.end()
	c.hosts.close()
	if c.routes != nil {
		c.routes.close()
	}
	return nil
}
