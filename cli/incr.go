package cli

import (
	"strconv"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

type incrResult struct {
	// Value is a string, as in a record, because it may need all 64 bits.
	Value int64 `json:"value,string"`
}

func newIncr(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "incr KEY [BY]",
		Short: "Add 1, or BY, to a decimal number and print the sum",
		Example: `  caracal incr visits
  caracal incr stock -5`,
		Args: asInUse,
	}
	k := newKeyspace(std, cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		key, err := k.parse(keyArgument, args[0])
		if err != nil {
			return err
		}
		by := int64(1)
		if len(args) > 1 {
			by, err = strconv.ParseInt(args[1], 10, 64)
			if err != nil {
				return kv.ErrInvalid.Withf("BY cannot be %.80q: it must be a 64-bit integer, such as 10 or -5", args[1])
			}
		}
		return k.inSchema(func(ctx *idleContext, s *client.Schema) error {
			sum, err := s.Incr(ctx, key, by)
			if err != nil {
				return err
			}
			return printResult(k.remote, incrResult{sum}, strconv.FormatInt(sum, 10))
		})
	}
	return cmd
}
