package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/internal/certs"
	"github.com/caracal-kv/caracal/kv"
)

const defaultTimeout = 5 * time.Second

// remote is what every command that talks to a cluster has.
type remote struct {
	*streams
	addresses    []string
	timeout      time.Duration
	json         bool
	certs, token string
}

// newRemote gives cmd the common flags.
func newRemote(std *streams, cmd *cobra.Command) *remote {
	r := &remote{streams: std, addresses: []string{host.DefaultListen}, timeout: defaultTimeout}
	cmd.Flags().Var(addressesValue(&r.addresses), "addr", "any hosts of the cluster, with commas between")
	cmd.Flags().Var(durationValue(&r.timeout), "timeout", "how long to wait for the cluster to make progress")
	cmd.Flags().BoolVar(&r.json, "json", false, "print JSON")
	cmd.Flags().Var(directoryValue(&r.certs), "certs", "a directory with the cluster's ca.crt; with its host.key too, no token is needed")
	cmd.Flags().StringVar(&r.token, "token", "", "a token's secret; other users cannot see CARACAL_TOKEN")
	return r
}

// call connects and runs work, under one timeout that work may renew.
func (r *remote) call(work func(ctx *idleContext, c *client.Client) error) error {
	ctx := newIdleContext(r.timeout)
	defer ctx.end()
	c, err := r.dial(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = c.Close() }()
	return withNextStep(work(ctx, c))
}

func (r *remote) dial(ctx context.Context) (*client.Client, error) {
	var options []client.Option
	if r.certs != "" {
		config, err := certs.ForClient(r.certs, r.token == "")
		if err != nil {
			return nil, err
		}
		options = []client.Option{client.WithTLS(config), client.WithToken(r.token)}
	} else if r.token != "" {
		return nil, kv.ErrInvalid.Withf("without --certs the token would be sent unencrypted: pass a directory with the cluster's ca.crt")
	}
	c, err := client.Dial(ctx, r.addresses, options...)
	if errors.Is(err, kv.ErrUnavailable) {
		return nil, fmt.Errorf("%w: start a host with `caracal serve`, or name a running one with --addr", err)
	}
	return c, err
}

// withNextStep adds advice to the errors that come from the client without any.
func withNextStep(err error) error {
	switch {
	case err == nil || strings.Contains(err.Error(), "`caracal "):
		return err
	case errors.Is(err, kv.ErrOutcomeUnknown):
		return fmt.Errorf("%w: look at the result before you repeat it, and see `caracal status`", err)
	case errors.Is(err, kv.ErrDiskFull):
		return fmt.Errorf("%w: delete records or free space on the host that `caracal status` shows as full", err)
	case errors.Is(err, kv.ErrUnavailable), errors.Is(err, kv.ErrOverloaded):
		return fmt.Errorf("%w: see `caracal status`, or try again with a longer --timeout", err)
	}
	return err
}
