package cli

import (
	"cmp"
	"encoding/hex"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/internal/userinput"
	"github.com/caracal-kv/caracal/kv"
)

// keyspace is what every command on one schema's keys has.
type keyspace struct {
	*remote
	notation
	schema, sessionFile string
}

// newKeyspace gives cmd the common flags, --schema and --hex.
func newKeyspace(std *streams, cmd *cobra.Command) *keyspace {
	k := &keyspace{remote: newRemote(std, cmd)}
	k.addFlag(cmd)
	cmd.Flags().StringVar(&k.schema, "schema", kv.DefaultSchema, "the schema that holds the keys")
	return k
}

// inSchema is call for work on the chosen schema.
func (k *keyspace) inSchema(work func(ctx *idleContext, s *client.Schema) error) error {
	err := userinput.CheckNewPath(k.sessionFile, "name a local file")
	if err != nil {
		return fmt.Errorf("--session: %w", err)
	}
	return k.call(func(ctx *idleContext, c *client.Client) error {
		if k.sessionFile == "" {
			return work(ctx, c.Schema(k.schema))
		}
		return k.inSession(c.Schema(k.schema), func(s *client.Schema) error { return work(ctx, s) })
	})
}

// notation is how the user writes and reads keys. JSON has its own, which
// --hex leaves alone so that a record means the same wherever it came from.
type notation struct{ hex bool }

func (n *notation) addFlag(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&n.hex, "hex", false, "take keys as hex, and print them so except in JSON")
}

// parse reads a key. source names the argument or flag for an error.
func (n *notation) parse(source, text string) ([]byte, error) {
	key := []byte(text)
	if n.hex {
		var err error
		key, err = hex.DecodeString(text)
		if err != nil {
			return nil, kv.ErrInvalid.Withf("%s %.80q is not hex: give two of 0-9 and a-f for each byte, or leave out --hex", source, text)
		}
	}
	if err := kv.CheckKey(key); err != nil {
		if source != keyArgument {
			err = fmt.Errorf("%s: %w", source, err)
		}
		return nil, err
	}
	return key, nil
}

// format writes a key for a table.
func (n *notation) format(key []byte) string {
	if n.hex {
		return hex.EncodeToString(key)
	}
	return escape(string(key))
}

// quote writes a key for a message, cut short if it is long.
func (n *notation) quote(key []byte) string {
	const most = 80
	text := string(key)
	if n.hex {
		text = hex.EncodeToString(key)
	}
	if len(text) > most {
		return fmt.Sprintf("%q...", text[:most])
	}
	return fmt.Sprintf("%q", text)
}

// bounds is a prefix or a range, as the flags give it.
type bounds struct{ prefix, start, end string }

func (b *bounds) addBoundsFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&b.prefix, "prefix", "", "only keys that begin with this")
	cmd.Flags().StringVar(&b.start, "start", "", "only keys from this one on")
	cmd.Flags().StringVar(&b.end, "end", "", "only keys before this one")
	exclude(cmd, "prefix", "start", "end")
}

func (b *bounds) keys(n *notation) (kv.Range, error) {
	if b.prefix != "" {
		prefix, err := n.parse("--prefix", b.prefix)
		return kv.Prefix(prefix), err
	}
	start, startErr := n.parse("--start", b.start)
	end, endErr := n.parse("--end", b.end)
	return kv.Range{Start: start, End: end}, cmp.Or(startErr, endErr)
}
