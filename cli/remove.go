package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

func newHostRemove(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "remove ID",
		Short: "Take a host out of the cluster for good",
		Long: `Take a host out of the cluster for good. Its process exits, and cannot start
again on the same directory.

A host that is up must be drained first. For one that is down a terminal asks
first, and its replicas are rebuilt at once. The cluster refuses a removal that
would leave a partition without a majority.`,
		Example: `  caracal host drain 4 && caracal host remove 4
  caracal host remove 2 --yes`,
		Args: asInUse,
	}
	r := newRemote(std, cmd)
	yes := cmd.Flags().Bool("yes", false, "do not ask before removing a host that is down")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		id, err := parseHost(args[0])
		if err != nil {
			return err
		}
		return r.call(func(ctx *idleContext, c *client.Client) error {
			if std.inIsTerminal && !*yes {
				if err := r.confirmRemoval(ctx, c, id); err != nil {
					return err
				}
			}
			ctx.allowLongWork()
			if err := c.RemoveHost(ctx, id); err != nil {
				return err
			}
			return printResult(r, hostResult{id, "removed"}, fmt.Sprintf("removed host %d: its directory can go once `caracal status` is healthy", id))
		})
	}
	return cmd
}

// confirmRemoval asks only about a silent host, which might have come back. Any
// other is drained, or the cluster will refuse.
func (r *remote) confirmRemoval(ctx *idleContext, c *client.Client, id kv.HostID) error {
	status, err := c.Status(ctx)
	if err != nil {
		return err
	}
	h, found := findHost(status, id)
	if !found || !isSilent(h) {
		return nil
	}
	ctx.pause()
	defer ctx.renew()
	if !r.agrees(fmt.Sprintf("Host %d at %s is %s. Remove it, so that it can never come back?", id, escape(h.Address), h.State)) {
		return fmt.Errorf("host %d was not removed: answer y, or pass --yes, to go ahead", id)
	}
	return nil
}
