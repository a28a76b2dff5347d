package cli

import (
	"cmp"
	"context"
	"math"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

type watch struct {
	*keyspace
	bounds
	contents bool
	limit    int
	// cursor is that of the last event printed, and coalescing says that it was Coalesced.
	cursor     string
	coalescing bool
}

func newWatch(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "watch [KEY]",
		Short: "Print the changes to a key, a prefix or a range as they happen",
		Long: `Print changes as they happen, one a line: put, delete or expire, the key, and a
put's value. Without KEY or a flag that narrows it, it watches the whole schema.

When it ends, as by Ctrl-C, it tells on stderr the cursor from which to go on.
With --json every event has one. --timeout covers only the start.`,
		Example: `  caracal watch --prefix jobs/
  caracal watch config --contents --json
  caracal watch lock --limit 1`,
		Args: asInUse,
	}
	w := &watch{keyspace: newKeyspace(std, cmd)}
	w.addBoundsFlags(cmd)
	cmd.Flags().BoolVar(&w.contents, "contents", false, "begin with a put for each record that there is")
	cmd.Flags().StringVar(&w.cursor, "cursor", "", "go on from where a watch of the same keys ended")
	cmd.Flags().Var(numberValue(&w.limit, 1, math.MaxInt), "limit", "stop after so many changes")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		keys, err := w.keys(&w.notation)
		if len(args) > 0 && w.bounds != (bounds{}) {
			return kv.ErrInvalid.Withf("KEY cannot be combined with --prefix, --start or --end: leave out one or the other")
		}
		if len(args) > 0 {
			keys.Start, err = w.parse(keyArgument, args[0])
			keys = kv.Only(keys.Start)
		}
		if err != nil {
			return err
		}
		return w.inSchema(func(ctx *idleContext, s *client.Schema) error {
			return untilSignal(func(signalled context.Context) error {
				defer context.AfterFunc(signalled, ctx.cancel)()
				return w.run(ctx, signalled, s, keys)
			})
		})
	}
	return cmd
}

func (w *watch) run(ctx *idleContext, signalled context.Context, s *client.Schema, keys kv.Range) error { //nolint:revive // Both are contexts.
	options := []client.WatchOption{client.FromCursor(w.cursor)}
	if w.contents {
		options = append(options, client.Contents())
	}
	for event, err := range s.Watch(ctx, keys, options...) {
		if err != nil && signalled.Err() != nil {
			break
		}
		if err != nil && ctx.Err() != nil {
			return kv.ErrUnavailable.Withf("timed out before every partition had answered")
		}
		ctx.waitForEver()
		if err == nil {
			err = w.print(&event)
		}
		if err != nil {
			return err
		}
		w.cursor = event.Cursor
		if event.IsChange() {
			w.limit--
			if w.limit == 0 {
				break
			}
		}
	}
	if !w.json && w.cursor != "" {
		w.note("go on with --cursor %s\n", escapeMessage(w.cursor))
	}
	return nil
}

func (w *watch) print(event *kv.Event) (err error) {
	line := string(event.Kind) + "\t" + w.format(event.Record.Key)
	switch {
	case w.json:
		err = printJSON(w.streams, event)
	case event.Kind == kv.EventReady && w.errIsTerminal:
		w.note("watching: Ctrl-C ends it\n")
	case event.IsChange():
		if event.Coalesced && !w.coalescing {
			w.note("the watch has fallen behind: some keys show only their latest state\n")
		}
		w.coalescing = event.Coalesced
		if event.Kind == kv.EventPut {
			line += "\t" + escape(string(event.Record.Value))
		}
		err = w.line(line)
	}
	return cmp.Or(err, w.flush())
}
