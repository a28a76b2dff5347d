package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

func newRecover(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "recover",
		Short: "Restore service after a majority is lost for good",
		Long: `Restore service after a majority is lost for good. Every host that does not
answer is shut out for ever. Each range without a majority goes on from the best
replica that is left, so it may lose acknowledged writes.

The lost hosts must not be running. If they can be started again, do that
instead: it loses nothing.

The plan is shown first. A terminal then asks; elsewhere it takes --yes.`,
		Example: `  caracal recover --dry-run
  caracal recover --addr 127.0.0.1:7402`,
		Args: asInUse,
	}
	r := &recovery{remote: newRemote(std, cmd)}
	r.keys.addFlag(cmd)
	cmd.Flags().BoolVar(&r.yes, "yes", false, "do not ask before recovering")
	cmd.Flags().BoolVar(&r.dryRun, "dry-run", false, "show the plan, and change nothing")
	cmd.RunE = func(*cobra.Command, []string) error { return r.call(r.run) }
	return cmd
}

// recovery is one run of the recover command.
type recovery struct {
	*remote
	keys        notation
	yes, dryRun bool
}

func (r *recovery) run(ctx *idleContext, c *client.Client) error {
	ctx.allowLongWork()
	r.progress("asking every host what it holds")
	planned, err := c.PlanRecovery(ctx)
	r.progress("")
	switch {
	case err != nil:
		return err
	case !planned.Needed:
		return r.report(planned, false, describeNoNeed(planned))
	case r.dryRun:
		return r.report(planned, false, r.describePlan(planned))
	}
	ctx.pause()
	if err := r.confirmPlan(planned); err != nil {
		return err
	}

	ctx.allowLongWork()
	r.progress("recovering")
	done, err := c.Recover(ctx, planned)
	r.progress("")
	switch {
	case errors.Is(err, kv.ErrRefused):
		return err
	case err != nil:
		return fmt.Errorf("the recovery may be unfinished: %w: keep the lost hosts stopped, and run `caracal recover` again", err)
	}
	return r.report(done, true, r.describeDone(done))
}

// confirmPlan shows the plan, and returns nil if the user agrees to it.
func (r *recovery) confirmPlan(planned kv.Recovery) error {
	if !r.yes && !r.inIsTerminal {
		// Failing to print must not hide that nothing was done.
		_ = r.report(planned, false, r.describePlan(planned))
		return kv.ErrInvalid.Withf("nothing was done: make sure that the lost hosts are not running, then pass --yes to carry out this plan")
	}
	// On stderr the plan is seen beside the question, wherever the result goes.
	r.note("%s\n\n", r.describePlan(planned))
	if !r.yes && !r.agrees("Shut these hosts out for good, and recover?") {
		return errors.New("nothing was done: answer y, or pass --yes, to go ahead")
	}
	return nil
}

type recoveryResult struct {
	kv.Recovery
	// Done tells a recovery that was carried out from a plan.
	Done bool `json:"done"`
}

func (r *recovery) report(what kv.Recovery, done bool, text string) error {
	what.Lost = orEmpty(what.Lost)
	what.Losses = orEmpty(what.Losses)
	return printResult(r.remote, recoveryResult{what, done}, text)
}
