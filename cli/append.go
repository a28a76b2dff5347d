package cli

import (
	"strconv"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
)

type appendResult struct {
	Length int `json:"length"`
}

func newAppend(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "append KEY [VALUE|-]",
		Short: "Add to the end of a value and print its new length",
		Example: `  caracal append greeting ', world'
  date | caracal append log`,
		Args: asInUse,
	}
	k := newKeyspace(std, cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		key, err := k.parse(keyArgument, args[0])
		if err != nil {
			return err
		}
		suffix, err := k.value(args)
		if err != nil {
			return err
		}
		return k.inSchema(func(ctx *idleContext, s *client.Schema) error {
			length, err := s.Append(ctx, key, suffix)
			if err != nil {
				return err
			}
			return printResult(k.remote, appendResult{length}, strconv.Itoa(length))
		})
	}
	return cmd
}
