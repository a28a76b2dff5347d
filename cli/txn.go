package cli

import (
	"cmp"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/internal/txnjson"
	"github.com/caracal-kv/caracal/internal/userinput"
	"github.com/caracal-kv/caracal/kv"
)

func newTxn(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "txn [FILE|-]",
		Short: "Run an if/then/else transaction, given in JSON",
		Long: `Run a transaction on any keys of a schema, from FILE or stdin:

  {"if":   [{"key": "a", "version": "17"}, {"key": "b", "value": "x"}, {"key": "c", "absent": true}],
   "then": [{"op": "put", "key": "a", "value": "1", "ttl": "30s"}, {"op": "delete", "key": "b"},
            {"op": "incr", "key": "n", "by": 2}, {"op": "get", "key": "c"}],
   "else": [{"op": "get", "key": "a"}]}

It prints a line for each operation that ran: its name, or "missing" if it found no
record, then the key, and the value or a put's version. It exits 1 if "else" ran.`,
		Example: `  echo '{"then": [{"op": "incr", "key": "a", "by": -5}, {"op": "incr", "key": "b", "by": 5}]}' | caracal txn
  caracal txn transfer.json --json`,
		Args: asInUse,
	}
	k := newKeyspace(std, cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		txn, err := std.readTxn(args)
		if err != nil {
			return err
		}
		return k.inSchema(func(ctx *idleContext, s *client.Schema) error {
			result, err := s.Txn(ctx, txn)
			switch {
			case err != nil:
				return err
			case result.Succeeded:
				return k.printResults(txn.Then, result)
			}
			// A reader that has gone must not make this look like success.
			_ = k.printResults(txn.Else, result)
			return kv.ErrConditionFailed.Withf(`a condition does not hold, so only "else" ran: see the keys with ` + "`caracal get --json`")
		})
	}
	return cmd
}

func (c *streams) readTxn(args []string) (kv.Txn, error) {
	in := c.in
	if len(args) > 0 && args[0] != "-" {
		err := userinput.CheckNewPath(args[0], "download the file, or pipe it to `caracal txn`")
		if err != nil {
			return kv.Txn{}, err
		}
		file, err := os.Open(args[0])
		if err != nil {
			return kv.Txn{}, kv.ErrInvalid.Withf("cannot read the transaction: %.300v: name a file, or send it to stdin", err)
		}
		defer func() { _ = file.Close() }()
		in = file
	} else if c.inIsTerminal {
		c.note("Type the transaction, then Ctrl-D.\n")
	}
	text, err := io.ReadAll(io.LimitReader(in, txnjson.MaxBytes+1))
	if err != nil {
		return kv.Txn{}, kv.ErrInvalid.Withf("cannot read the transaction: %.300v: name a file, or send it to stdin", err)
	}
	return txnjson.Parse(text)
}

func (k *keyspace) printResults(ran []kv.Op, result kv.TxnResult) (err error) {
	if k.json {
		return printJSON(k.streams, result)
	}
	for i, record := range result.Results {
		var line string
		switch key := k.format(ran[i].Key); {
		case record == nil:
			line = "missing\t" + key
		case ran[i].Kind == kv.OpPut:
			line = "put\t" + key + "\t" + record.Version.String()
		case ran[i].Kind == kv.OpDelete:
			line = "delete\t" + key
		case ran[i].Kind == kv.OpIncr:
			line = "incr\t" + key + "\t" + escape(string(record.Value))
		default:
			line = "get\t" + key + "\t" + escape(string(record.Value))
		}
		err = cmp.Or(err, k.line(line))
	}
	return err
}
