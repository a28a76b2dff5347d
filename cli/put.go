package cli

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

type putResult struct {
	Version kv.Version `json:"version"`
}

func newPut(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "put KEY [VALUE|-]",
		Short: "Store a value, from stdin if none is given, and print its version",
		Example: `  caracal put greeting hello
  caracal put photos/cat.jpg < cat.jpg
  caracal put lock me --if-absent --ttl 30s`,
		Args: asInUse,
	}
	k := newKeyspace(std, cmd)
	var (
		ttl      time.Duration
		ifAbsent bool
		expected kv.Version
		context  []byte
	)
	k.addSessionFlag(cmd)
	addContextFlag(cmd, &context)
	cmd.Flags().Var(durationValue(&ttl), "ttl", "let the record expire after this long")
	cmd.Flags().BoolVar(&ifAbsent, "if-absent", false, "store only if the key has no record")
	cmd.Flags().Var(versionValue(&expected), "if-version", "store only if the record has this version")
	exclude(cmd, "if-absent", "if-version")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		key, err := k.parse(keyArgument, args[0])
		if err != nil {
			return err
		}
		value, err := k.value(args)
		if err != nil {
			return err
		}
		options := []client.WriteOption{client.Replacing(context)}
		if ttl > 0 {
			options = append(options, client.TTL(ttl))
		}
		if ifAbsent {
			options = append(options, client.IfAbsent())
		}
		if cmd.Flags().Changed("if-version") {
			options = append(options, client.IfVersion(expected))
		}
		return k.inSchema(func(ctx *idleContext, s *client.Schema) error {
			version, err := s.Put(ctx, key, value, options...)
			switch {
			case errors.Is(err, kv.ErrConditionFailed) && ifAbsent:
				return kv.ErrConditionFailed.Withf("the key %s already has a record: leave out --if-absent to replace it", k.quote(key))
			case errors.Is(err, kv.ErrConditionFailed):
				return wrongVersion(k.quote(key), expected)
			case err != nil:
				return err
			}
			return printResult(k.remote, putResult{version}, version.String())
		})
	}
	return cmd
}

func wrongVersion(quotedKey string, expected kv.Version) error {
	return kv.ErrConditionFailed.Withf("the key %s has no record of version %v: see its version with `caracal get --json`", quotedKey, expected)
}
