package cli

import (
	"errors"
	"fmt"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

// errDifferent says that a check has found a difference.
var errDifferent = errors.New("the check found a difference")

func newCheck(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Compare the replicas of every partition",
		Long: `Compare the replicas of each partition at one place in its log, and the lookup
table with the partitions. The cluster serves meanwhile, but every replica is
read whole.

It exits 0 if all is equal, 1 if there is a difference, and 3 if there is none
but something could not be checked, as when a host is down.`,
		Example: `  caracal check
  caracal check --json`,
		Args: asInUse,
	}
	r := newRemote(std, cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		return r.call(func(ctx *idleContext, c *client.Client) error {
			found, err := r.runCheck(ctx, c)
			if err != nil {
				if len(found.Differences) == 0 {
					return err
				}
				// A difference matters more than why the check ended early.
				found.Unchecked = append(found.Unchecked, "the remaining partitions: "+err.Error())
			}
			return r.reportCheck(found)
		})
	}
	return cmd
}

func (r *remote) runCheck(ctx *idleContext, c *client.Client) (kv.CheckReport, error) {
	defer r.progress("")
	r.progress("checking")
	ctx.allowLongWork()
	batches := 0
	return c.Check(client.WithTrace(ctx, &client.Trace{Advanced: func() {
		ctx.allowLongWork()
		batches++
		r.progress(fmt.Sprintf("checking: %s of partitions done", english.Plural(batches, "batch", "batches")))
	}}))
}

// reportCheck prints the findings, and returns the error that gives their exit code.
func (r *remote) reportCheck(found kv.CheckReport) error {
	text := ""
	for _, difference := range found.Differences {
		text += "different: " + escapeMessage(difference) + "\n"
	}
	for _, unchecked := range found.Unchecked {
		text += "unchecked: " + escapeMessage(unchecked) + "\n"
	}
	text += fmt.Sprintf("compared %s of %s: %s", english.Plural(found.Replicas, "replica", ""),
		english.Plural(found.Partitions, "partition", ""), english.Plural(len(found.Differences), "difference", ""))
	printErr := printResult(r, found, text)
	switch {
	case len(found.Differences) > 0:
		return fmt.Errorf("%w: keep the directories and logs of the hosts named, and replace one that is at odds with the rest (`caracal host drain`)", errDifferent)
	case len(found.Unchecked) > 0:
		return errors.New("no difference was found, but not everything could be checked: wait for `caracal status` to be healthy, then check again")
	}
	return printErr
}
