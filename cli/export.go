package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

func newExport(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Write records as JSON Lines, for import",
		Long: `Write records to stdout as JSON Lines, in order of key, with every byte, expiry and sibling.

It has every write acknowledged before it began, but is no snapshot: for that see backup.`,
		Example: `  caracal export > all.jsonl
  caracal export --prefix users/ | caracal import - --schema users`,
		Args: asInUse,
	}
	k := newKeyspace(std, cmd)
	var b bounds
	b.addBoundsFlags(cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		r, err := b.keys(&k.notation)
		if err != nil {
			return err
		}
		return k.inSchema(func(ctx *idleContext, s *client.Schema) error { return std.export(ctx, s, r) })
	}
	return cmd
}

func (c *streams) export(ctx *idleContext, s *client.Schema, r kv.Range) error {
	m := meter{streams: c}
	defer m.clear()
	var count int64
	for record, err := range s.Scan(ctx, r, client.Latest()) {
		if err != nil && count > 0 {
			return fmt.Errorf("the export is incomplete, with only its first %s: %w", records(count), err)
		}
		if err != nil {
			return err
		}
		ctx.pause()
		if err := printJSON(c, record); err != nil {
			return err
		}
		count++
		if !c.outIsTerminal && m.due() {
			c.progress("exported " + records(count))
		}
		ctx.renew()
	}
	return nil
}
