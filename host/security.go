package host

import (
	"context"
	"crypto/tls"
	"net"

	"github.com/caracal-kv/caracal/internal/certs"
	"github.com/caracal-kv/caracal/internal/env"
	"github.com/caracal-kv/caracal/kv"
)

var errNotAHost = kv.ErrUnauthenticated.Withf("it takes as a host only one with a certificate from its authority: start every host with the same --certs")

// secure makes all that the host dials go through TLS, if it has certificates.
func (h *Host) secure() (err error) {
	if h.config.Certs == "" {
		return nil
	}
	if h.certs, err = certs.Open(h.config.Certs, h.config.Log); err == nil {
		machine := *h.config.Env
		machine.Network, h.config.Env = encrypted{machine.Network, h.certs}, &machine
	}
	return err
}

type encrypted struct {
	env.Network
	certs *certs.Keeper
}

func (e encrypted) Dial(ctx context.Context, address string) (net.Conn, error) {
	raw, err := e.Network.Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	return tls.Client(raw, e.certs.ForPeer()), nil
}

// trusts reports whether the other end may speak as a host. Its handshake must be done.
func (h *Host) trusts(raw net.Conn) bool {
	conn, ok := raw.(*tls.Conn)
	return h.certs == nil || ok && h.certs.IsHost(conn.ConnectionState())
}

// warnOfName is for thick clients, which reach a host by the address in the table.
func (h *Host) warnOfName(address string) {
	if name, _, _ := net.SplitHostPort(address); h.certs != nil && h.certs.Own().VerifyHostname(name) != nil {
		h.config.Log.Warn("the certificate is not for the address that this host advertises, so clients cannot reach it there", "name", name)
	}
}
