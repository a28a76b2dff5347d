package cli

import (
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

// hostResult says what a command has done to a host.
type hostResult struct {
	ID     kv.HostID `json:"id"`
	Result string    `json:"result"`
}

func newHost(std *streams) *cobra.Command {
	return newGroup(std, "host", "List, drain and remove hosts", newHostList(std), newHostDrain(std), newHostRemove(std))
}

func newHostList(std *streams) *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List the hosts and what they hold", Example: "  caracal host list --json", Args: asInUse}
	r := newRemote(std, cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		return r.call(func(ctx *idleContext, c *client.Client) error {
			status, err := c.Status(ctx)
			if err != nil {
				return err
			}
			return printList(r, status.Hosts, hostHeader, hostRow)
		})
	}
	return cmd
}

var hostHeader = []string{"ID", "ADDRESS", "ZONE", "STATE", "VNODES", "LEADERS", "SIZE", "MEMORY"}

func hostRow(h kv.Host) []string {
	return []string{
		formatHost(h.ID), escape(h.Address), orDash(escape(h.Zone)), escape(string(h.State)),
		strconv.Itoa(h.Vnodes), strconv.Itoa(h.Leaders), formatSize(h.Bytes), memoryUse(h),
	}
}

func memoryUse(h kv.Host) string {
	if h.MemoryBytes == 0 {
		return "-"
	}
	return formatSize(h.MemoryBytes) + " of " + formatSize(h.MemoryCapBytes)
}

func formatHost(id kv.HostID) string {
	if id == 0 {
		return "-"
	}
	return strconv.FormatUint(uint64(id), 10)
}

const hostAdvice = "give a number from the ID column of `caracal host list`"

func parseHost(text string) (kv.HostID, error) {
	id, err := strconv.ParseUint(text, 10, 32)
	if err != nil || id == 0 {
		return 0, kv.ErrInvalid.Withf("ID cannot be %.80q: %s", text, hostAdvice)
	}
	return kv.HostID(id), nil
}

func findHost(status kv.Status, id kv.HostID) (kv.Host, bool) {
	i := slices.IndexFunc(status.Hosts, func(h kv.Host) bool { return h.ID == id })
	if i < 0 {
		return kv.Host{}, false
	}
	return status.Hosts[i], true
}

func isSilent(h kv.Host) bool { return h.State == kv.HostDown || h.State == kv.HostDead }
