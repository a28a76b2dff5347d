package host

import (
	"context"
	"net"

	"github.com/caracal-kv/caracal/bootstrap"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
)

// maxAddressBytes bounds the address that a newcomer advertises.
const maxAddressBytes = 512

// answer answers a host that asks to become a member. The bootstrap server answers the cluster's first
// hosts. Any member takes in later hosts.
func (e *enrolment) answer(ctx context.Context, request bootstrap.Request) (bootstrap.Answer, error) {
	newcomer := request.Host
	_, _, err := net.SplitHostPort(newcomer.Address)
	if err != nil || len(newcomer.Address) > maxAddressBytes || len(newcomer.Zone) > maxZoneBytes {
		return bootstrap.Answer{}, kv.ErrInvalid.Withf("the newcomer's address or zone is not valid")
	}
	if !e.serverKnows(newcomer) {
		if err := e.checkNewcomer(ctx, newcomer); err != nil {
			return bootstrap.Answer{}, err
		}
	}
	answer, answered := e.stepServer(request)
	m := e.member()
	if answered || m == nil {
		return answer, nil
	}
	return m.admitNewcomer(ctx, request)
}

// stepServer gives a request to the bootstrap server, if this host has one.
func (e *enrolment) stepServer(request bootstrap.Request) (_ bootstrap.Answer, answered bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.server == nil {
		return bootstrap.Answer{}, false
	}
	return e.server.Step(request)
}

// admitNewcomer has the zero partition give a newcomer its id.
func (m *member) admitNewcomer(ctx context.Context, request bootstrap.Request) (bootstrap.Answer, error) {
	if err := m.gate.Newcomer(request.Host.Nonce, request.Highest); err != nil {
		return bootstrap.Answer{}, err
	}
	outcome, err := m.router.Command(ctx, zero.Admit(m.feed.Table(), request.Host, request.Highest))
	if err == nil {
		// The newcomer fetches this host's table, and must be in it.
		_, err = m.feed.WaitFor(ctx, outcome.Version)
	}
	return bootstrap.Answer{Instruction: bootstrap.Joined, Cluster: m.cluster, Host: outcome.Host}, err
}

func (e *enrolment) serverKnows(newcomer lut.Host) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.server != nil && e.server.Knows(newcomer)
}
