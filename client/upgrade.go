package client

import (
	"context"
	"errors"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
)

// maxHandshakes bounds the hosts that are asked for their builds at once.
const maxHandshakes = 64

// UpgradeStatus returns the cluster's level, and the build of each host.
func (c *Client) UpgradeStatus(ctx context.Context) (kv.Upgrade, error) {
	status, err := c.Status(ctx)
	return status.Upgrade(), err
}

// FinishUpgrade raises the cluster's level to the highest that its hosts' builds can run. From
// the moment it begins, no host can go back to an older build. If a host still runs an older
// build or does not answer, the error is kv.ErrRefused. It does nothing if the level is already
// the highest, and may be called again after any failure.
func (c *Client) FinishUpgrade(ctx context.Context) error {
	_, err := query(ctx, c, wire.FinishUpgrade, wire.None{})
	if !errors.Is(err, kv.ErrInvalid) {
		return err
	}
	// The host that was asked runs the first release, which does not know the call.
	upgrade, statusErr := c.UpgradeStatus(ctx)
	if statusErr != nil {
		return statusErr
	}
	if refusal := level.CheckHosts(upgrade.Hosts, level.Highest); refusal != nil {
		return refusal
	}
	_, err = query(ctx, c, wire.FinishUpgrade, wire.None{}) // That host has been upgraded meanwhile.
	return err
}

// addBuilds completes a status that a host of the first release has given. That host knows
// nothing of builds, but each host tells its own in the handshake. A thin client asks only at
// the addresses that it was given.
func (c *Client) addBuilds(ctx context.Context, status *kv.Status) {
	status.Level = int(level.First)
	addresses := slices.Clone(c.hosts.given)
	for _, host := range status.Hosts {
		answers := host.State != kv.HostDown && host.State != kv.HostDead
		if answers && c.routes != nil && !slices.Contains(addresses, host.Address) {
			addresses = append(addresses, host.Address)
		}
	}
	var mu sync.Mutex
	var handshakes errgroup.Group
	handshakes.SetLimit(maxHandshakes)
	for _, address := range addresses {
		handshakes.Go(func() error {
			conn, welcome, err := c.hosts.connect(ctx, address)
			if err == nil {
				conn.Close()
				mu.Lock()
				defer mu.Unlock()
				noteBuild(status, welcome)
			}
			return nil
		})
	}
	_ = handshakes.Wait()
}

func noteBuild(status *kv.Status, welcome wire.Welcome) {
	for i := range status.Hosts {
		if host := &status.Hosts[i]; host.ID == welcome.Host {
			host.Build = level.BuildName(welcome.Build)
			host.HighestLevel = int(welcome.Highest.OrFirst())
		}
	}
}
