package host

import (
	"context"
	"net"

	"github.com/caracal-kv/caracal/host/internal/access"
	"github.com/caracal-kv/caracal/internal/conns"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// handshake decides whether to admit a connection. It returns the answer to hello, and the token by
// which the connection's requests are checked.
func (l *listener) handshake(ctx context.Context, raw net.Conn, hello wire.Hello) (wire.Welcome, lut.TokenID, error) {
	isClient := hello.Role == wire.RoleClient
	trusted := l.host.trusts(raw)
	if !trusted && !isClient {
		return wire.Welcome{}, 0, errNotAHost
	}
	welcome, err := l.admit(hello)
	if err != nil {
		return welcome, 0, err
	}
	// A client with a host's certificate needs no token. If it gives one, it has that token's rights.
	exempt := l.host.certs == nil || trusted && hello.Token == ""
	if !isClient || exempt {
		return welcome, access.Unbound, nil
	}
	token, err := l.host.authenticate(ctx, hello.Token)
	return welcome, token, err
}

// admit checks that the caller has reached the cluster and the host that it meant. The address proves
// nothing, as it may have passed to another host or another cluster.
func (l *listener) admit(hello wire.Hello) (wire.Welcome, error) {
	enrolment := l.host.enrolment
	if hello.Role == wire.RoleNewcomer {
		return wire.Welcome{Self: &wire.Advertised{Address: enrolment.self.Address, Nonce: enrolment.self.Nonce}}, nil
	}
	m := l.host.member.Load()
	if m == nil {
		enrolment.noteCaller(hello)
		return wire.Welcome{}, enrolment.errNotMember()
	}
	// A client learns the cluster's name from its first connection.
	anyCluster := hello.Role == wire.RoleClient && hello.Cluster == ""
	switch {
	case hello.Cluster != m.cluster && !anyCluster:
		return wire.Welcome{}, kv.ErrUnavailable.Withf("it is a host of cluster %s, not of %.40q", m.cluster, hello.Cluster)
	case hello.To != 0 && hello.To != m.self.ID:
		return wire.Welcome{}, kv.ErrUnavailable.Withf("it is host %d, not host %d", m.self.ID, hello.To)
	case hello.Role == wire.RoleMember || hello.Role == wire.RoleBulk:
		if err := m.admitPeer(hello); err != nil {
			return wire.Welcome{}, err
		}
	case hello.Role != wire.RoleClient:
		return wire.Welcome{}, kv.ErrInvalid.Withf("it knows no role %d", hello.Role)
	}
	config := l.host.config
	return wire.Welcome{Cluster: m.cluster, Host: m.self.ID, Seen: m.lineage.Seen(hello.From), Build: config.Build, Highest: config.highestLevel()}, nil
}

// admitPeer refuses a peer that has been removed or runs too old a build. It also refuses the peer if
// the hello shows that this host's own directory is an older copy.
func (m *member) admitPeer(hello wire.Hello) error {
	if m.feed.Table().Bars(hello.From) {
		return lut.ErrRemoved(hello.From)
	}
	if err := m.gate.Peer(hello.Highest); err != nil {
		return err
	}
	if err := m.peers.CheckLineage(hello.Seen); err != nil {
		return err
	}
	m.peers.NoteAddress(hello.From, hello.Address)
	return nil
}

// reserveSlot counts a connection against the process's limit for its role.
func reserveSlot(counted *conns.Conn, role wire.Role) error {
	switch role {
	case wire.RoleClient:
		return counted.AdmitClient()
	case wire.RoleNewcomer:
		counted.AdmitGuest()
		return nil
	default:
		return counted.AdmitPeer()
	}
}
