package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

type delResult struct {
	// Deleted says that the key had a record. For a prefix it is always true.
	Deleted bool `json:"deleted"`
}

func newDel(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "del [KEY]",
		Short: "Delete a key, or every key with a prefix",
		Long: `Delete a key, or every key with a prefix. A missing key is no error.

On a terminal --prefix asks first. Elsewhere only the empty prefix needs --yes.`,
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
	return k.inSchema(func(ctx *patience, s *client.Schema) error {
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

func (k *keyspace) deletePrefix(text string, yes bool) error {
	prefix, err := k.parse("--prefix", text)
	if err == nil && !yes {
		err = k.confirmPrefix(prefix)
	}
	if err != nil {
		return err
	}
	return k.inSchema(func(ctx *patience, s *client.Schema) error {
		defer k.progress("")
		partitions := 0
		counting := client.WithTrace(ctx, &client.Trace{Advanced: func() {
			ctx.renew()
			partitions++
			k.progress(fmt.Sprintf("deleted in %d partitions", partitions))
		}})
		if err := s.DeleteRange(counting, kv.Prefix(prefix)); err != nil {
			return err
		}
		return printResult(k.remote, delResult{true}, "")
	})
}

func (k *keyspace) confirmPrefix(prefix []byte) error {
	switch {
	case k.inIsTerminal && len(prefix) == 0:
		return k.confirm(fmt.Sprintf("Delete every key of schema %q?", k.schema))
	case k.inIsTerminal:
		return k.confirm(fmt.Sprintf("Delete every key of schema %q that begins with %s?", k.schema, k.quote(prefix)))
	case len(prefix) == 0:
		// In a script this is most often a variable that was never set.
		return kv.ErrInvalid.Withf("the empty prefix would delete every key of schema %q: pass --yes if you mean that", k.schema)
	}
	return nil
}
