package cli

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"
)

// escape makes any bytes one line that cannot drive a terminal. No two inputs
// give the same line.
func escape(text string) string { return escapeMessage(strings.ReplaceAll(text, `\`, `\\`)) }

// escapeMessage is escape for text that may hold quoted parts, whose
// backslashes must stay as they are.
func escapeMessage(text string) string {
	var escaped strings.Builder
	escaped.Grow(len(text))
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		switch {
		case r == utf8.RuneError && size == 1:
			fmt.Fprintf(&escaped, `\x%02x`, text[0])
		case strconv.IsGraphic(r):
			escaped.WriteString(text[:size])
		default:
			escaped.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
		text = text[size:]
	}
	return escaped.String()
}
