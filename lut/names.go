package lut

import (
	"fmt"
	"strconv"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

const maxQuotedBytes = 48

// Name returns what to call the partition with the whole keys r, for people.
func (t *Table) Name(r kv.Range) string {
	schema, ok := t.Schema(SchemaOf(r.Start))
	if !ok {
		return "the zero partition"
	}
	bound := func(key []byte, open string) string {
		if len(key) <= op.PrefixBytes {
			return open
		}
		return Quote(key)
	}
	return fmt.Sprintf("%s [%s, %s)", schema.Name, bound(r.Start, "start"), bound(r.End, "end"))
}

// Quote shows the user's part of a whole key, in printable ASCII. Unlike what
// else counts as printable, that is the same in every build.
func Quote(key []byte) string {
	key = key[op.PrefixBytes:]
	if len(key) > maxQuotedBytes {
		return strconv.QuoteToASCII(string(key[:maxQuotedBytes])) + "..."
	}
	return strconv.QuoteToASCII(string(key))
}
