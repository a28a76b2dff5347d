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

// loadCerts loads the host's certificates, if it has any, and makes all its dials use TLS.
func (h *Host) loadCerts() (err error) {
	if h.config.Certs == "" {
		return nil
	}
	h.certs, err = certs.Open(h.config.Certs, h.config.Log)
	if err != nil {
		return err
	}
	machine := *h.config.Env
	machine.Network = tlsNetwork{machine.Network, h.certs}
	h.config.Env = &machine
	return nil
}

// tlsNetwork is a network whose dials use TLS, with the host's certificate.
type tlsNetwork struct {
	env.Network
	certs *certs.Reloader
}

func (n tlsNetwork) Dial(ctx context.Context, address string) (net.Conn, error) {
	raw, err := n.Network.Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	return tls.Client(raw, n.certs.ForPeer()), nil
}

// trusts reports whether the other end may act as a host. The TLS handshake must be complete.
func (h *Host) trusts(raw net.Conn) bool {
	conn, ok := raw.(*tls.Conn)
	return h.certs == nil || ok && h.certs.IsHost(conn.ConnectionState())
}

// warnIfCertLacksName warns if the host's certificate is not valid for its advertised address. Thick
// clients dial that address, and check the certificate against it.
func (h *Host) warnIfCertLacksName(address string) {
	name, _, _ := net.SplitHostPort(address)
	if h.certs != nil && h.certs.Own().VerifyHostname(name) != nil {
		h.config.Log.Warn("the certificate is not for the address that this host advertises, so clients cannot reach it there", "name", name)
	}
}
