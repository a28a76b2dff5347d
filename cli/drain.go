package cli

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

const (
	// drainPoll is slow because each status asks every host about every partition.
	drainPoll = 250 * time.Millisecond
	// downPolls is how many statuses in a row must show a host down. A busy host
	// can miss one.
	downPolls = 4
)

func newHostDrain(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "drain ID",
		Short: "Move all of a host's replicas to other hosts",
		Long: `Move all of a host's replicas to other hosts, and wait until it has none.
The drain goes on if this command is interrupted, and running it again waits again.`,
		Example: `  caracal host drain 4
  caracal host drain 4 --no-wait
  caracal host drain 4 --cancel`,
		Args: asInUse,
	}
	r := newRemote(std, cmd)
	noWait := cmd.Flags().Bool("no-wait", false, "return once the drain is recorded")
	cancel := cmd.Flags().Bool("cancel", false, "end the drain, and let the host hold replicas again")
	exclude(cmd, "cancel", "no-wait")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		id, err := parseHost(args[0])
		if err != nil {
			return err
		}
		return r.call(func(ctx *idleContext, c *client.Client) error {
			if *cancel {
				if err := c.CancelDrain(ctx, id); err != nil {
					return err
				}
				return printResult(r, hostResult{id, "cancelled"}, fmt.Sprintf("host %d may hold replicas again: see `caracal host list`", id))
			}
			if err := c.DrainHost(ctx, id); err != nil {
				return err
			}
			if *noWait {
				return printResult(r, hostResult{id, "draining"}, fmt.Sprintf("host %d is draining: wait for it with `caracal host drain %[1]d`", id))
			}
			if err := r.waitForDrain(ctx, id, c.Status); err != nil {
				return err
			}
			return printResult(r, hostResult{id, "drained"}, fmt.Sprintf("host %d is drained: take it out with `caracal host remove %[1]d`", id))
		})
	}
	return cmd
}

// waitForDrain polls until the host is drained, or it is clear that waiting is no use.
func (r *remote) waitForDrain(ctx *idleContext, id kv.HostID, ask func(context.Context) (kv.Status, error)) error {
	defer r.progress("")
	ctx.allowLongWork()
	watch := drainWatch{id: id, fewest: math.MaxInt}
	for {
		try, cancel := context.WithTimeout(ctx, r.timeout)
		status, err := ask(try)
		cancel()
		// A status can fail while the zero partition itself is moving off the host.
		if err == nil {
			fell, err := watch.observe(status)
			if err != nil || watch.last.State == kv.HostDrained {
				return err
			}
			if fell {
				ctx.allowLongWork()
			}
			r.progress(fmt.Sprintf("draining host %d: %s", id, watch.left()))
		}
		select {
		case <-time.After(drainPoll):
		case <-ctx.Done():
			return fmt.Errorf("timed out on host %d (%s), but the drain goes on: see `caracal balancer status`, or run this again with a longer --timeout", id, watch.left())
		}
	}
}

// drainWatch follows one draining host from status to status.
type drainWatch struct {
	id kv.HostID
	// last is the host as it last showed itself draining or drained.
	last   kv.Host
	fewest int
	down   int
}

// observe reports whether the host has fewer vnodes than at any earlier status. It returns an
// error if waiting can no longer show the host as drained.
func (w *drainWatch) observe(status kv.Status) (fell bool, err error) {
	h, found := findHost(status, w.id)
	switch {
	case !found:
		return false, fmt.Errorf("host %d has been removed meanwhile: see `caracal balancer log`", w.id)
	case isSilent(h):
		// Its figures are zero now, which is no progress.
		w.down++
		if w.down < downPolls && h.State != kv.HostDead {
			return false, nil
		}
		return false, fmt.Errorf("host %d is %s, so waiting cannot show it as drained: start it again, or if it is gone for good use `caracal host remove %[1]d`", w.id, h.State)
	case h.State == kv.HostUp && w.last.ID != 0:
		return false, fmt.Errorf("the drain of host %d has been cancelled: see `caracal balancer log`", w.id)
	case h.State == kv.HostUp:
		return false, nil // the host that answered has yet to hear of the drain
	}
	fell = h.Vnodes < w.fewest
	w.last = h
	w.fewest = min(w.fewest, h.Vnodes)
	w.down = 0
	return fell, nil
}

func (w *drainWatch) left() string {
	if w.last.ID == 0 {
		return "no word of it yet"
	}
	return fmt.Sprintf("%s and %s left", english.Plural(w.last.Vnodes, "vnode", ""), formatSize(w.last.Bytes))
}
