package cli

import (
	"math"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

const defaultLogLimit = 50

type pauseResult struct {
	Paused bool `json:"paused"`
}

func newBalancer(std *streams) *cobra.Command {
	return newGroup(std, "balancer", "See what the cluster does to itself, and pause it",
		newBalancerStatus(std), newBalancerLog(std), newBalancerPause(std), newBalancerResume(std))
}

func newBalancerStatus(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show how even the cluster is, and the plans that are running",
		Long: `Show how even the cluster is, and the plans that are running. An imbalance is
the most used host's share of its capacity over the mean share: 1.00 is even.`,
		Example: "  caracal balancer status --json",
		Args:    asInUse,
	}
	r := newRemote(std, cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		return r.call(func(ctx *idleContext, c *client.Client) error {
			balance, err := c.Balance(ctx)
			if err != nil {
				return err
			}
			return r.printBalance(balance)
		})
	}
	return cmd
}

func (r *remote) printBalance(balance kv.Balance) error {
	if r.json {
		balance.Running = orEmpty(balance.Running)
		return printJSON(r.streams, balance)
	}
	err := r.table([][]string{
		{"paused", yesOrNo(balance.Paused)},
		{"disk imbalance", strconv.FormatFloat(balance.DiskImbalance, 'f', 2, 64)},
		{"load imbalance", strconv.FormatFloat(balance.LoadImbalance, 'f', 2, 64)},
		{"running plans", strconv.Itoa(len(balance.Running))},
	})
	if err != nil || len(balance.Running) == 0 {
		return err
	}
	_ = r.line("")
	return printList(r, balance.Running, decisionHeader, decisionRow)
}

func newBalancerLog(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "log",
		Short: "List the last changes to the cluster and their reasons, oldest first",
		Example: `  caracal balancer log
  caracal balancer log --limit 1000 --json`,
		Args: asInUse,
	}
	r := newRemote(std, cmd)
	limit := defaultLogLimit
	cmd.Flags().Var(numberValue(&limit, 1, math.MaxInt), "limit", "list at most so many")
	cmd.RunE = func(*cobra.Command, []string) error {
		return r.call(func(ctx *idleContext, c *client.Client) error {
			decisions, err := c.Decisions(ctx, limit)
			if err != nil {
				return err
			}
			return printList(r, decisions, decisionHeader, decisionRow)
		})
	}
	return cmd
}

var decisionHeader = []string{"TIME", "STATE", "ACTION", "REASON"}

// decisionRow keeps the backslashes of the keys that a decision has quoted.
func decisionRow(d kv.Decision) []string {
	return []string{d.Time.UTC().Format(time.RFC3339), escape(string(d.State)), escapeMessage(d.Action), orDash(escapeMessage(d.Reason))}
}

func newBalancerPause(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pause",
		Short: "Stop the cluster from splitting, merging and balancing by itself",
		Long: `Stop the cluster from splitting, merging and balancing by itself. It still
repairs, drains, does what you ask, and finishes what it has begun.`,
		Example: "  caracal balancer pause",
		Args:    asInUse,
	}
	r := newRemote(std, cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		return r.call(func(ctx *idleContext, c *client.Client) error {
			if err := c.PauseBalancer(ctx); err != nil {
				return err
			}
			return printResult(r, pauseResult{true}, "the balancer is paused until `caracal balancer resume`")
		})
	}
	return cmd
}

func newBalancerResume(std *streams) *cobra.Command {
	cmd := &cobra.Command{Use: "resume", Short: "Undo a pause", Example: "  caracal balancer resume", Args: asInUse}
	r := newRemote(std, cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		return r.call(func(ctx *idleContext, c *client.Client) error {
			if err := c.ResumeBalancer(ctx); err != nil {
				return err
			}
			return printResult(r, pauseResult{false}, "the balancer is running")
		})
	}
	return cmd
}
