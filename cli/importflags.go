package cli

import (
	"math"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/cli/internal/rows"
	"github.com/caracal-kv/caracal/kv"
)

// addFormatFlags gives cmd the flags that say how to read a file.
func addFormatFlags(cmd *cobra.Command, o *rows.Options) {
	flags := cmd.Flags()
	flags.Var(&checked{"column", "", "give the name of a column in the header", func(text string) bool {
		o.Key = text
		return text != ""
	}}, "key", "read CSV or TSV, and take the keys from this column")
	flags.Var(&checked{"name", "", "give a name such as utf-8, utf-16le, windows-1252, macintosh or shift_jis", func(text string) (ok bool) {
		o.Encoding, ok = rows.ParseEncoding(text)
		return ok
	}}, "encoding", "that of a file with no byte-order mark, such as windows-1252 (default utf-8)")
	flags.Var(&checked{"character", "", "give one character other than a quote, or the word tab", func(text string) bool {
		if text == "tab" || text == `\t` {
			text = "\t"
		}
		for _, r := range text {
			o.Delimiter = r
		}
		return text == string(o.Delimiter) && rows.IsDelimiter(o.Delimiter)
	}}, "delimiter", "what lies between cells (default: the comma, semicolon, tab or | of the header)")
	flags.Var(numberValue(&o.HeaderLine, 1, math.MaxInt), "header-line", "the line that names the columns (default: the first that has --key)")
	flags.Var(&checked{"choice", "", "give trim or keep", func(text string) bool {
		o.Spaces = rows.Spaces(text)
		return o.Spaces == rows.Trim || o.Spaces == rows.Keep
	}}, "spaces", "trim or keep the white space around cells")
	flags.BoolVar(&o.NoQuotes, "no-quotes", false, "take quotes as text, in a file that quotes no cells")
}

func checkFormatFlags(cmd *cobra.Command, o rows.Options) error {
	for _, name := range []string{"delimiter", "header-line", "spaces", "no-quotes"} {
		if o.Key == "" && inEffect(cmd.Flags().Lookup(name)) {
			return kv.ErrInvalid.Withf("--%s is for CSV and TSV: pass --key with the column that has the keys", name)
		}
	}
	return nil
}
