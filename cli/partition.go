package cli

import (
	"errors"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

func newPartition(std *streams) *cobra.Command {
	return newGroup(std, "partition", "Show and change how keys are spread over hosts",
		newPartitionList(std), newPartitionLocate(std), newPartitionSplit(std), newPartitionMerge(std), newPartitionMove(std))
}

func newPartitionList(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List partitions in order of key",
		Example: `  caracal partition list
  caracal partition list --schema users --json`,
		Args: asInUse,
	}
	r := newRemote(std, cmd)
	var keys notation
	keys.addFlag(cmd)
	schema := cmd.Flags().String("schema", "", "list only this schema's partitions")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return r.call(func(ctx *idleContext, c *client.Client) (err error) {
			var partitions []kv.Partition
			if cmd.Flags().Changed("schema") {
				partitions, err = c.Schema(*schema).Partitions(ctx)
			} else {
				partitions, err = allPartitions(ctx, c)
			}
			if err != nil {
				return err
			}
			return printList(r, partitions, partitionHeader, keys.partitionRow)
		})
	}
	return cmd
}

func allPartitions(ctx *idleContext, c *client.Client) ([]kv.Partition, error) {
	schemas, err := c.Schemas(ctx)
	if err != nil {
		return nil, err
	}
	var all []kv.Partition
	for _, schema := range schemas {
		ctx.renew()
		partitions, err := c.Schema(schema.Name).Partitions(ctx)
		// A schema may have been dropped since it was listed.
		if err != nil && !errors.Is(err, kv.ErrNoSchema) {
			return nil, err
		}
		all = append(all, partitions...)
	}
	return all, nil
}

func newPartitionLocate(std *streams) *cobra.Command {
	cmd := &cobra.Command{Use: "locate KEY", Short: "Show the partition that holds a key", Example: "  caracal partition locate greeting", Args: asInUse}
	k := newKeyspace(std, cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		key, err := k.parse(keyArgument, args[0])
		if err != nil {
			return err
		}
		return k.inSchema(func(ctx *idleContext, s *client.Schema) error {
			partition, err := s.Locate(ctx, key)
			switch {
			case err != nil:
				return err
			case k.json:
				return printJSON(std, partition)
			}
			return std.table([][]string{partitionHeader, k.partitionRow(partition)})
		})
	}
	return cmd
}

var partitionHeader = []string{"SCHEMA", "START", "END", "HOSTS", "LEADER", "SIZE", "OPS/S"}

func (n *notation) partitionRow(p kv.Partition) []string {
	hosts := make([]string, len(p.Hosts))
	for i, id := range p.Hosts {
		hosts[i] = formatHost(id)
	}
	return []string{
		escape(p.Schema), orDash(n.format(p.Range.Start)), orDash(n.format(p.Range.End)),
		strings.Join(hosts, ","), formatHost(p.Leader), formatSize(p.Bytes), strconv.FormatFloat(p.OpsPerSecond, 'f', 0, 64),
	}
}
