package cli

import (
	"strconv"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

func newHost(con *console) *cobra.Command {
	return newGroup(con, "host", "List the cluster's hosts", newHostList(con))
}

func newHostList(con *console) *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List the hosts and what they hold", Example: "  caracal host list --json", Args: asInUse}
	r := newRemote(con, cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		return r.call(func(ctx *patience, c *client.Client) error {
			status, err := c.Status(ctx)
			if err != nil {
				return err
			}
			return printList(r, status.Hosts, hostHeader, hostRow)
		})
	}
	return cmd
}

var hostHeader = []string{"ID", "ADDRESS", "ZONE", "STATE", "VNODES", "LEADERS", "SIZE"}

func hostRow(h kv.Host) []string {
	return []string{
		formatHost(h.ID), escape(h.Address), orDash(escape(h.Zone)), escape(string(h.State)),
		strconv.Itoa(h.Vnodes), strconv.Itoa(h.Leaders), formatSize(h.Bytes),
	}
}

func formatHost(id kv.HostID) string {
	if id == 0 {
		return "-"
	}
	return strconv.FormatUint(uint64(id), 10)
}
