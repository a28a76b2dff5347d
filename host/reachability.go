package host

import (
	"context"
	"errors"
	"time"

	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// Hosts reach each other at the addresses that they advertise. A host that cannot be reached
// there is of no use, and harms the partitions that are given to it. So before a newcomer is
// taken in, it and the host that it asks each dial the other's advertised address.

// reachTimeout is below enrolTimeout, so that a newcomer hears why it was refused.
const reachTimeout = 1500 * time.Millisecond

var errOtherHost = errors.New("another host answers there")

// greet returns the welcome that the host at an address gives to newcomers.
func (e *enrolment) greet(ctx context.Context, address string) (wire.Welcome, error) {
	conn, welcome, err := wire.Dial(ctx, e.config.Env.Network.Dial, address, wire.Hello{Role: wire.RoleNewcomer})
	if err == nil {
		conn.Close()
	}
	return welcome, err
}

// reach fails unless the host with a nonce answers at an address. A host of the first release
// does not send its nonce, so any such host passes.
func (e *enrolment) reach(ctx context.Context, address string, nonce lut.Nonce) error {
	welcome, err := e.greet(ctx, address)
	if err == nil && welcome.Self != nil && welcome.Self.Nonce != nonce {
		return errOtherHost
	}
	return err
}

// checkNewcomer refuses a newcomer that this host cannot reach.
func (e *enrolment) checkNewcomer(ctx context.Context, newcomer lut.Host) error {
	ctx, cancel := context.WithTimeout(ctx, reachTimeout)
	defer cancel()
	if err := e.reach(ctx, newcomer.Address, newcomer.Nonce); err != nil {
		return kv.ErrRefused.Withf("the host at %s cannot reach the joining host at %.80q (%v): "+
			"start the joining host with an --advertise that the other hosts can reach", e.self.Address, newcomer.Address, err)
	}
	return nil
}

// checkContact fails if the host that answers at an address of --join cannot be reached at the
// address that it advertises.
func (e *enrolment) checkContact(ctx context.Context, address string) error {
	welcome, err := e.greet(ctx, address)
	if err != nil || welcome.Self == nil || welcome.Self.Address == address {
		return err
	}
	if err := e.reach(ctx, welcome.Self.Address, welcome.Self.Nonce); err != nil {
		return kv.ErrRefused.Withf("the host at %s advertises %.80q, and this host cannot reach it there (%v): "+
			"start that host with an --advertise that the other hosts can reach", address, welcome.Self.Address, err)
	}
	return nil
}
