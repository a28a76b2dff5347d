package cli

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// escape makes any bytes one line that cannot control a terminal. No two inputs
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

// escapeJSON makes compact JSON unable to control a terminal, and keeps its meaning. The encoder
// leaves DEL, the C1 controls and the bidirectional marks as they are.
func escapeJSON(text []byte) string {
	escaped := make([]byte, 0, len(text))
	for _, r := range string(text) {
		if ' ' <= r && r <= '~' || strconv.IsGraphic(r) {
			escaped = utf8.AppendRune(escaped, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			escaped = fmt.Appendf(escaped, `\u%04x`, unit)
		}
	}
	return string(escaped)
}
