package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

func newPartitionSplit(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "split KEY",
		Short: "Make a key the start of a partition",
		Long:  "Make a key the start of a partition. The balancer keeps that boundary.",
		Example: `  caracal partition split m
  caracal partition split 8000 --hex --schema hashes`,
		Args: asInUse,
	}
	k := newKeyspace(std, cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		key, err := k.parseBoundary(args[0])
		if err != nil {
			return err
		}
		return k.reshape(key, "split at "+k.quote(key), func(ctx *idleContext, s *client.Schema) error { return s.Split(ctx, key) })
	}
	return cmd
}

func newPartitionMerge(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "merge KEY",
		Short:   "Join the two partitions that meet at a key",
		Long:    "Join the two partitions that meet at a key. If the result is too large or too\nbusy, the balancer splits it again.",
		Example: "  caracal partition merge m",
		Args:    asInUse,
	}
	k := newKeyspace(std, cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		key, err := k.parseBoundary(args[0])
		if err != nil {
			return err
		}
		return k.reshape(key, "merged across "+k.quote(key), func(ctx *idleContext, s *client.Schema) error { return s.Merge(ctx, key) })
	}
	return cmd
}

func newPartitionMove(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "move KEY",
		Short: "Move one replica of a key's partition to another host",
		Long:  "Move one replica of a key's partition to another host. Unless the balancer is\npaused, it may move it again.",
		Example: `  caracal partition locate greeting
  caracal partition move greeting --from 1 --to 4`,
		Args: asInUse,
	}
	k := newKeyspace(std, cmd)
	var from, to kv.HostID
	cmd.Flags().Var(hostValue(&from), "from", "the host that gives up its replica")
	cmd.Flags().Var(hostValue(&to), "to", "the host that takes it")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		const form = "use `caracal partition move KEY --from ID --to ID`"
		key, err := k.parse(keyArgument, args[0])
		switch {
		case err != nil:
			return err
		case from == 0:
			return kv.ErrInvalid.Withf("--from is missing: %s", form)
		case to == 0:
			return kv.ErrInvalid.Withf("--to is missing: %s", form)
		}
		done := fmt.Sprintf("moved the partition of %s from host %d to host %d", k.quote(key), from, to)
		return k.reshape(key, done, func(ctx *idleContext, s *client.Schema) error { return s.Move(ctx, key, from, to) })
	}
	return cmd
}

func (k *keyspace) parseBoundary(text string) ([]byte, error) {
	if text == "" {
		return nil, kv.ErrInvalid.Withf("KEY is empty, and the first partition always begins there: give another")
	}
	return k.parse(keyArgument, text)
}

// reshape waits for a change to partitions. Then it prints done, or as JSON the
// partition that holds key.
func (k *keyspace) reshape(key []byte, done string, change func(*idleContext, *client.Schema) error) error {
	return k.inSchema(func(ctx *idleContext, s *client.Schema) error {
		ctx.allowLongWork()
		k.progress("waiting for the cluster to carry it out")
		err := change(ctx, s)
		k.progress("")
		switch {
		case err != nil && ctx.Err() != nil:
			return fmt.Errorf("%w: the change may still be under way, so see `caracal balancer log`", err)
		case err != nil:
			return err
		case !k.json:
			return k.line(done)
		}
		ctx.renew()
		partition, err := s.Locate(ctx, key)
		if err != nil {
			return fmt.Errorf("%s, but the result cannot be read back: %w", done, err)
		}
		return printJSON(k.streams, partition)
	})
}
