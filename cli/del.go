package cli

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

type delResult struct {
	// Deleted says that the key had a record.
	Deleted bool `json:"deleted"`
}

func newDel(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "del [KEY]",
		Short: "Delete a key, or every key with a prefix",
		Long: `Delete a key, or every key with a prefix. A missing key is no error.

On a terminal --prefix asks first. Elsewhere only the empty prefix needs --yes.
It says how many keys it found just before it deleted them, and counts up to 10,000.`,
		Example: `  caracal del greeting
  caracal del --prefix photos/ --yes`,
		Args: asInUse,
	}
	k := newKeyspace(std, cmd)
	var (
		prefix   string
		yes      bool
		expected kv.Version
		context  []byte
	)
	k.addSessionFlag(cmd)
	addContextFlag(cmd, &context)
	cmd.Flags().StringVar(&prefix, "prefix", "", "delete every key that begins with this")
	cmd.Flags().BoolVar(&yes, "yes", false, "do not ask before deleting a prefix")
	cmd.Flags().Var(versionValue(&expected), "if-version", "delete only if the record has this version")
	exclude(cmd, "prefix", keyArgument, "if-version", "context")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		switch {
		case cmd.Flags().Changed("prefix"):
			return k.deletePrefix(prefix, yes)
		case len(args) == 0:
			return kv.ErrInvalid.Withf("KEY is missing: use `caracal del KEY` or `caracal del --prefix P`")
		case cmd.Flags().Changed("if-version"):
			return k.deleteKey(args[0], &expected, context)
		}
		return k.deleteKey(args[0], nil, context)
	}
	return cmd
}

func (k *keyspace) deleteKey(text string, expected *kv.Version, context []byte) error {
	key, err := k.parse(keyArgument, text)
	if err != nil {
		return err
	}
	options := []client.WriteOption{client.Replacing(context)}
	if expected != nil {
		options = append(options, client.IfVersion(*expected))
	}
	return k.inSchema(func(ctx *idleContext, s *client.Schema) error {
		deleted, err := s.Delete(ctx, key, options...)
		switch {
		case errors.Is(err, kv.ErrConditionFailed) && expected != nil:
			return wrongVersion(k.quote(key), *expected)
		case err != nil:
			return err
		}
		return printResult(k.remote, delResult{deleted}, "")
	})
}
