package cli

import (
	"bytes"
	"errors"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

func newGet(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "get KEY",
		Short: "Print the exact bytes of a value",
		Example: `  caracal get greeting
  caracal get photos/cat.jpg > cat.jpg
  caracal get greeting --json`,
		Args: asInUse,
	}
	k := newKeyspace(std, cmd)
	k.addSessionFlag(cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		key, err := k.parse(keyArgument, args[0])
		if err != nil {
			return err
		}
		return k.inSchema(func(ctx *idleContext, s *client.Schema) error {
			record, err := s.Get(ctx, key)
			switch {
			case errors.Is(err, kv.ErrNotFound):
				return kv.ErrNotFound.Withf("the key %s was not found in schema %q: list its keys with `caracal scan --keys-only`", k.quote(key), k.schema)
			case err != nil:
				return err
			case k.json:
				return printJSON(std, record)
			case len(record.Siblings) > 0:
				return kv.ErrRefused.Withf("the key %s has %d concurrent values: see them with --json, and merge them with `caracal put --context`", k.quote(key), 1+len(record.Siblings))
			}
			return std.exactly(record.Value)
		})
	}
	return cmd
}

// exactly prints value unchanged, but leaves a terminal at the start of a line.
func (c *streams) exactly(value []byte) error {
	if c.outIsTerminal && !bytes.HasSuffix(value, []byte("\n")) {
		return c.line(string(value))
	}
	_, err := c.out.Write(value)
	return err
}
