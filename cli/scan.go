package cli

import (
	"cmp"
	"math"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

type scan struct {
	*keyspace
	bounds
	reverse, keysOnly bool
	limit             int
}

func newScan(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "scan",
		Short: "List records in order of key",
		Long: `List records in order of key, one a line: the key, a tab and the value.

Control bytes, backslashes and invalid UTF-8 are escaped. --json keeps every byte.`,
		Example: `  caracal scan --prefix photos/ --keys-only
  caracal scan --start a --end m --json
  caracal scan --reverse --limit 10`,
		Args: asInUse,
	}
	s := &scan{keyspace: newKeyspace(std, cmd)}
	s.addSessionFlag(cmd)
	s.addBoundsFlags(cmd)
	cmd.Flags().Var(numberValue(&s.limit, 0, math.MaxInt), "limit", "stop after so many records")
	cmd.Flags().BoolVar(&s.reverse, "reverse", false, "go from the last key to the first")
	cmd.Flags().BoolVar(&s.keysOnly, "keys-only", false, "leave out the values")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if !cmd.Flags().Changed("limit") {
			s.limit = math.MaxInt
		}
		r, err := s.keys(&s.notation)
		if err != nil {
			return err
		}
		return s.inSchema(func(ctx *idleContext, schema *client.Schema) error { return s.run(ctx, schema, r) })
	}
	return cmd
}

func (s *scan) run(ctx *idleContext, schema *client.Schema, r kv.Range) error {
	options := []client.ScanOption{client.Limit(s.limit)}
	if s.reverse {
		options = append(options, client.Reverse())
	}
	if s.keysOnly {
		options = append(options, client.KeysOnly())
	}
	for record, err := range schema.Scan(ctx, r, options...) {
		if err != nil {
			return err
		}
		ctx.pause()
		if err := s.print(record); err != nil {
			return err
		}
		ctx.renew()
	}
	return nil
}

func (s *scan) print(record kv.Record) (err error) {
	switch {
	case s.json:
		err = printJSON(s.streams, record)
	case s.keysOnly:
		err = s.line(s.format(record.Key))
	default:
		for _, one := range record.Values() {
			err = cmp.Or(err, s.line(s.format(record.Key)+"\t"+escape(string(one.Value))))
		}
	}
	if err == nil && s.outIsTerminal {
		err = s.flush()
	}
	return err
}
