package cli

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/cli/internal/load"
	"github.com/caracal-kv/caracal/cli/internal/rows"
	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

var errImportInterrupted = errors.New("the import was interrupted: run it again")

type importer struct {
	*remote
	schema string
	format rows.Options
	source *source
	// sieve is the template from which each reading copies its own sieve.
	sieve load.Sieve
}

func newImport(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Store the records of a JSON Lines, CSV or TSV file",
		Long: `Store the records of a file, or with - of stdin: JSON Lines as export writes them, or
with --key a CSV or TSV table, each row as a JSON object of strings.

A record replaces what its key holds. Of lines with the same key the last wins, and they
are reported. A file is checked whole before anything is written, and a pipe is stored as
it comes. An error says what has been written.`,
		Example: `  caracal import all.jsonl
  caracal import people.csv --key id --schema people
  caracal import people.csv --key id --encoding windows-1252 --check`,
		Args: asInUse,
	}
	i := &importer{remote: newRemote(std, cmd)}
	cmd.Flags().StringVar(&i.schema, "schema", kv.DefaultSchema, "the schema that gets the records")
	addFormatFlags(cmd, &i.format)
	cmd.Flags().BoolVar(&i.sieve.DropSiblings, "drop-siblings", false, "store only the latest of a key's concurrent values")
	checkOnly := cmd.Flags().Bool("check", false, "only read the file through, with no cluster")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if err := checkFormatFlags(cmd, i.format); err != nil {
			return err
		}
		i.source, err = openSource(args[0])
		if err != nil {
			return err
		}
		defer i.source.close()
		if args[0] == "-" && std.inIsTerminal {
			std.note("Type the records, then Ctrl-D.\n")
		}
		i.sieve.Now = time.Now()
		if !*checkOnly {
			return i.call(i.run)
		}
		found, err := i.check()
		if err != nil {
			return err
		}
		return i.printTally("checked", found)
	}
	return cmd
}

// reading is one pass over the source. Its sieve and notes may be read once batches has ended.
type reading struct {
	batches iter.Seq2[load.Batch, error]
	sieve   load.Sieve
	notes   []string
}

func (i *importer) read(rememberKeys int) *reading {
	r := &reading{sieve: i.sieve}
	format := i.format
	r.sieve.Remember = rememberKeys
	format.Note = func(text string) { r.notes = append(r.notes, text) }
	i.source.rewind()
	r.batches = load.Batches(r.sieve.Sift(rows.Read(i.source, format)))
	return r
}

func (i *importer) check() (load.Tally, error) {
	r := i.read(load.RememberedKeys)
	m := meter{streams: i.streams}
	for _, err := range r.batches {
		if err != nil {
			m.clear()
			return load.Tally{}, err
		}
		if m.due() {
			i.progress("checking: " + records(r.sieve.Tally.Records) + i.source.share())
		}
	}
	m.clear()
	i.printNotes(r)
	return r.sieve.Tally, nil
}

func (i *importer) run(ctx *idleContext, c *client.Client) error {
	schema := c.Schema(i.schema)
	described, err := schema.Describe(ctx)
	if err != nil {
		return written{}.explain(err)
	}
	ctx.pause()
	i.sieve.Schema = &described
	target := load.Target{Schema: schema, Rules: described.Rules, Advanced: ctx.renew}

	if i.source.section == nil {
		r := i.read(load.RememberedKeys)
		if err := i.store(ctx, target, r); err != nil {
			return err
		}
		i.printNotes(r)
		return i.printTally("imported", r.sieve.Tally)
	}
	found, err := i.check()
	if err != nil {
		return written{}.explain(err)
	}
	again := i.read(0)
	if err := i.store(ctx, target, again); err != nil {
		return err
	}
	if stored := again.sieve.Tally.Records; stored != found.Records {
		return fmt.Errorf("wrote %s, but had checked %s: the file has changed meanwhile, so import it again", records(stored), records(found.Records))
	}
	return i.printTally("imported", found)
}

// store writes batch after batch. A signal lets the one under way finish, so that no batch has an unknown outcome.
func (i *importer) store(ctx *idleContext, target load.Target, r *reading) error {
	return untilSignal(func(signalled context.Context) error {
		m := meter{streams: i.streams}
		defer m.clear()
		var done written
		for batch, err := range readAhead(signalled, r.batches) {
			if err != nil {
				return done.explain(err)
			}
			ctx.renew()
			inDoubt, err := target.Store(ctx, batch)
			ctx.pause()
			if inDoubt {
				done.inDoubt = batch
			}
			if err != nil {
				return done.explain(err)
			}
			done.add(batch)
			if m.due() {
				i.progress("importing: " + records(done.records) + i.source.share())
			}
		}
		return nil
	})
}

// readAhead reads the next batch while the previous batch is being stored. Once signalled ends it yields
// errImportInterrupted, even while a pipe is silent.
func readAhead(signalled context.Context, batches iter.Seq2[load.Batch, error]) iter.Seq2[load.Batch, error] {
	type read struct {
		batch load.Batch
		err   error
	}
	return func(yield func(load.Batch, error) bool) {
		reads, stopped := make(chan read), make(chan struct{})
		defer close(stopped)
		go func() {
			defer close(reads)
			for batch, err := range batches {
				select {
				case reads <- read{batch, err}:
				case <-stopped:
					return
				}
			}
		}()
		for signalled.Err() == nil {
			select {
			case next, more := <-reads:
				// Ctrl-C ends a pipe's writer too, which must not pass for the end of the input.
				if signalled.Err() == nil && (!more || !yield(next.batch, next.err)) {
					return
				}
			case <-signalled.Done():
			}
		}
		yield(nil, errImportInterrupted)
	}
}
