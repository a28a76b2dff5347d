package client

import (
	"context"

	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
)

// PlanRecovery says what Recover would do if the hosts that do not answer now
// were lost for good. It changes nothing.
func (c *Client) PlanRecovery(ctx context.Context) (kv.Recovery, error) {
	return query(ctx, c, wire.PlanRecovery, wire.None{})
}

// Recover restores service without the hosts that planned names as lost, and
// shuts those out for good. Each range that has lost its majority goes on from
// the best replica that is left, and so may lose acknowledged writes.
//
// The lost hosts must not be running: cut off from the others they could go on
// serving by themselves. If the hosts that answer are no longer those that did
// for planned, the error is kv.ErrRefused and nothing is done. After any other
// failure, plan and recover again.
func (c *Client) Recover(ctx context.Context, planned kv.Recovery) (kv.Recovery, error) {
	var lost []kv.HostID
	for _, host := range planned.Lost {
		lost = append(lost, host.ID)
	}
	// There is one try, as a second recovery that ran during the first would undo the first's work.
	done, failure := callAny(ctx, c, wire.Recover, lost)
	if failure != nil {
		return done, failure
	}
	return done, nil
}
