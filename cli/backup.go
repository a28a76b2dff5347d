package cli

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/internal/userinput"
	"github.com/caracal-kv/caracal/kv"
)

func newBackup(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup DIR",
		Short: "Write every schema and its records to a new directory",
		Long: `Write every schema and its records to a new directory, while the cluster serves.
The backup holds every write acknowledged before it began, and no half of a transaction.`,
		Example: `  caracal backup backups/monday
  caracal backup users-only --only users`,
		Args: asInUse,
	}
	r := newRemote(std, cmd)
	var options client.BackupOptions
	addOnlyFlag(cmd, &options.Only)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		err := userinput.CheckBackupTarget(args[0])
		if err != nil {
			return err
		}
		return r.withBackup("wrote", "the backup was interrupted, and its files are removed: run it again", func(ctx context.Context, c *client.Client, show func(client.Progress)) (kv.Backup, error) {
			options.Progress = show
			return c.Backup(ctx, args[0], options)
		})
	}
	return cmd
}

func newRestore(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore DIR",
		Short: "Make the schemas of a backup, with their records",
		Long: `Make the schemas of a backup, with their records and expiries, in a cluster of any size.

It first reads the backup through, and writes nothing if that is damaged or unfinished,
or if a schema of the same name exists. An empty default schema is replaced. Each
schema appears only when it is whole. After an interruption, run it again.`,
		Example: `  caracal restore backups/monday
  caracal restore backups/monday --check
  caracal restore backups/monday --only users --as users-monday`,
		Args: asInUse,
	}
	r := newRemote(std, cmd)
	var options client.RestoreOptions
	var check, yes bool
	addOnlyFlag(cmd, &options.Only)
	cmd.Flags().StringVar(&options.As, "as", "", "another name for the one schema of --only")
	cmd.Flags().BoolVar(&options.Replace, "replace", false, "drop each schema of the same name, once the backup's is whole")
	cmd.Flags().BoolVar(&yes, "yes", false, "do not ask before replacing; needed off a terminal")
	cmd.Flags().BoolVar(&check, "check", false, "only read the backup through, with no cluster")
	exclude(cmd, "check", "replace", "as")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		err := userinput.CheckBackupSource(args[0])
		if err != nil {
			return err
		}
		if check {
			found, err := client.CheckBackup(context.Background(), args[0], client.BackupOptions{Only: options.Only, Progress: r.showProgress})
			return r.printBackup("checked", found, err)
		}
		if options.Replace && !yes {
			if !r.inIsTerminal {
				return kv.ErrInvalid.Withf("--replace would delete all records of the schemas that it replaces: pass --yes if you mean that")
			}
			if err := r.confirm("Replace each schema that the backup has, and delete all its present records?"); err != nil {
				return err
			}
		}
		return r.withBackup("restored", "the restore was interrupted: run it again", func(ctx context.Context, c *client.Client, show func(client.Progress)) (kv.Backup, error) {
			options.Progress = show
			return c.Restore(ctx, args[0], options)
		})
	}
	return cmd
}

func addOnlyFlag(cmd *cobra.Command, names *[]string) {
	cmd.Flags().Var(listValue("names", names), "only", "take only these schemas, with commas between")
}

// withBackup runs work until it makes no progress for long, or a signal comes.
func (r *remote) withBackup(done, interrupted string, work func(context.Context, *client.Client, func(client.Progress)) (kv.Backup, error)) error {
	return r.call(func(ctx *idleContext, c *client.Client) error {
		return untilSignal(func(signalled context.Context) error {
			defer context.AfterFunc(signalled, ctx.cancel)()
			ctx.allowLongWork()
			backup, err := work(client.WithTrace(ctx, &client.Trace{Advanced: ctx.allowLongWork}), c, func(p client.Progress) {
				ctx.allowLongWork()
				r.showProgress(p)
			})
			if err != nil && signalled.Err() != nil {
				err = errors.New(interrupted)
			}
			return r.printBackup(done, backup, err)
		})
	})
}

func (r *remote) showProgress(p client.Progress) {
	text := fmt.Sprintf("%s: %s entries", escape(p.Schema), humanize.Comma(p.Entries))
	if p.Total > 0 {
		text += fmt.Sprintf(" (%d%%)", 100*p.Entries/p.Total)
	}
	if p.Checking {
		text = "checking " + text
	}
	r.progress(text)
}

func (r *remote) printBackup(done string, backup kv.Backup, err error) error {
	r.progress("")
	if err != nil {
		return err
	}
	if r.json {
		return printJSON(r.streams, backup)
	}
	rows := [][]string{{"SCHEMA", "ENTRIES", "SIZE"}}
	for _, s := range backup.Schemas {
		rows = append(rows, []string{escape(s.Name), strconv.FormatInt(s.Entries, 10), formatSize(s.Bytes)})
		if s.Kept != "" {
			r.note("left schema %s as it is: %s\n", escape(s.Name), s.Kept)
		}
	}
	if err := r.table(rows); err != nil {
		return err
	}
	return r.line(fmt.Sprintf("%s backup %s of %s", done, backup.ID, backup.Started.Format(time.RFC3339)))
}
