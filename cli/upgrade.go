package cli

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

func newUpgrade(std *streams) *cobra.Command {
	return newGroup(std, "upgrade", "See and finish an upgrade", newUpgradeStatus(std), newUpgradeFinish(std))
}

func newUpgradeStatus(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the cluster's level, and each host's build",
		Long: `Show the cluster's level, and each host's build.

The level decides which formats the hosts store and send. Hosts on a newer build
keep to the old level, and can go back, until you run "caracal upgrade finish".`,
		Example: "  caracal upgrade status --json",
		Args:    asInUse,
	}
	r := newRemote(std, cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		return r.call(func(ctx *idleContext, c *client.Client) error {
			upgrade, err := c.UpgradeStatus(ctx)
			if err != nil {
				return err
			}
			return r.printUpgrade(upgrade)
		})
	}
	return cmd
}

func newUpgradeFinish(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "finish",
		Short: "Raise the cluster's level, once every host runs the new build",
		Long: `Raise the cluster's level, once every host runs the new build and is up.

From the moment it begins, no host can go back to an older build. If it is
interrupted, run it again.`,
		Example: "  caracal upgrade finish",
		Args:    asInUse,
	}
	r := newRemote(std, cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		return r.call(func(ctx *idleContext, c *client.Client) error {
			if err := c.FinishUpgrade(ctx); err != nil {
				return err
			}
			ctx.renew()
			upgrade, err := c.UpgradeStatus(ctx)
			if err != nil {
				return err
			}
			return printResult(r, upgrade, fmt.Sprintf("the cluster is at level %d, the highest that its hosts can run", upgrade.Level))
		})
	}
	return cmd
}

func (r *remote) printUpgrade(upgrade kv.Upgrade) error {
	if r.json {
		return printJSON(r.streams, upgrade)
	}
	summary := [][]string{
		{"level", strconv.Itoa(upgrade.Level)},
		{"highest", strconv.Itoa(upgrade.Highest)},
		{"upgrade", describeUpgrade(upgrade)},
		nil,
	}
	if err := r.table(summary); err != nil {
		return err
	}
	return printList(r, upgrade.Hosts, []string{"ID", "HIGHEST", "BUILD"}, func(h kv.HostBuild) []string {
		if h.Highest == 0 {
			return []string{formatHost(h.ID), "-", "no answer"}
		}
		return []string{formatHost(h.ID), strconv.Itoa(h.Highest), escape(h.Build)}
	})
}

// describeUpgrade says what is left to do.
func describeUpgrade(upgrade kv.Upgrade) string {
	switch {
	case upgrade.Highest > upgrade.Level:
		return fmt.Sprintf("unfinished: every host can run level %d, so run `caracal upgrade finish`", upgrade.Highest)
	case upgrade.Unfinished():
		return "unfinished: start every host on the new build, then run `caracal upgrade finish`"
	default:
		return "nothing to finish"
	}
}

// upgradeRows returns the lines of `caracal status` on levels and builds. They say more than the
// level only during an upgrade.
func upgradeRows(upgrade kv.Upgrade) [][]string {
	rows := [][]string{{"level", strconv.Itoa(upgrade.Level)}}
	if builds := countBuilds(upgrade.Hosts); len(builds) > 1 {
		rows = append(rows, []string{"builds", "mixed: " + strings.Join(builds, ", ")})
	}
	if upgrade.Unfinished() {
		rows = append(rows, []string{"upgrade", describeUpgrade(upgrade)})
	}
	return rows
}

// countBuilds says of each build how many hosts run it.
func countBuilds(hosts []kv.HostBuild) (builds []string) {
	counts := map[string]int{}
	for _, host := range hosts {
		if host.Highest != 0 {
			counts[host.Build]++
		}
	}
	for build, count := range counts {
		builds = append(builds, fmt.Sprintf("%s on %d of %d hosts", escape(build), count, len(hosts)))
	}
	slices.Sort(builds)
	return builds
}
