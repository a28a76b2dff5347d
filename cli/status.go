package cli

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

const pollEvery = 100 * time.Millisecond

func newStatus(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the cluster's health",
		Long: `Show the cluster's health. It is healthy when every partition serves and has
all the replicas that the hosts allow.

Any answer exits 0, unless --wait is given: then only a healthy one does.`,
		Example: `  caracal status
  caracal status --wait 30s --json`,
		Args: asInUse,
	}
	r := newRemote(std, cmd)
	var wait time.Duration
	cmd.Flags().Var(durationValue(&wait), "wait", "keep asking for this long, until the cluster is healthy")
	cmd.RunE = func(*cobra.Command, []string) error {
		if wait > 0 {
			return r.waitForHealth(wait)
		}
		return r.call(func(ctx *idleContext, c *client.Client) error {
			status, err := c.Status(ctx)
			if err != nil {
				return err
			}
			return r.printStatus(status)
		})
	}
	return cmd
}

func (r *remote) waitForHealth(wait time.Duration) error {
	ctx, cancel := context.WithTimeout(context.Background(), wait)
	defer cancel()
	r.progress("waiting for a host to answer")
	last, err := r.pollUntilHealthy(ctx, func(status kv.Status) { r.progress("waiting: " + shortfall(status)) })
	r.progress("")
	if last == nil {
		return err
	}
	printErr := r.printStatus(*last)
	if !last.Healthy {
		return fmt.Errorf("the cluster is not healthy after %v (%s): start any host that is down, or wait longer", wait, shortfall(*last))
	}
	return printErr
}

// pollUntilHealthy returns the last status that it got before ctx ended, or
// else why it got none. It calls unhealthy with each status that is not healthy.
func (r *remote) pollUntilHealthy(ctx context.Context, unhealthy func(kv.Status)) (last *kv.Status, err error) {
	c, err := r.dial(ctx)
	if err != nil {
		return nil, err
	}
	defer func() { _ = c.Close() }()
	for {
		try, cancel := context.WithTimeout(ctx, r.timeout)
		status, err := c.Status(try)
		cancel()
		if err == nil {
			last = &status
			if status.Healthy {
				return last, nil
			}
			unhealthy(status)
		}
		select {
		case <-time.After(pollEvery):
		case <-ctx.Done():
			return last, withNextStep(err)
		}
	}
}

func shortfall(status kv.Status) string {
	return fmt.Sprintf("partitions unavailable: %d, under-replicated: %d", status.Unavailable, status.UnderReplicated)
}

func (r *remote) printStatus(status kv.Status) error {
	if r.json {
		status.Hosts = orEmpty(status.Hosts)
		return printJSON(r.streams, status)
	}
	rows := [][]string{
		{"cluster", escape(status.Cluster)},
		{"healthy", yesOrNo(status.Healthy)},
		{"partitions", strconv.Itoa(status.Partitions)},
		{"under-replicated", strconv.Itoa(status.UnderReplicated)},
		{"unavailable", strconv.Itoa(status.Unavailable)},
		{"pending plans", strconv.Itoa(status.PendingPlans)},
		{"table version", strconv.FormatUint(status.LUTVersion, 10)},
	}
	rows = append(rows, upgradeRows(status.Upgrade())...)
	for _, event := range status.Resumed {
		rows = append(rows, []string{"resumed", fmt.Sprintf("schema %s, in memory, lost a majority at %s: partitions resumed from a survivor: %d, empty: %d",
			escape(event.Schema), event.Time.Format(time.RFC3339), event.FromSurvivor, event.Empty)})
	}
	if err := r.table(append(rows, nil)); err != nil {
		return err
	}
	return printList(r, status.Hosts, hostHeader, hostRow)
}
