package redisapi

import (
	"bytes"
	"encoding/hex"
	"regexp"
	"strings"
)

const (
	blanks    = " \t"
	errQuotes = protocolError("unbalanced quotes in request")
)

// httpLine matches how an HTTP request begins. A web page can send one to a loopback
// port, with commands in its body.
var httpLine = regexp.MustCompile(`(?i)^(\S+ \S+ HTTP/[0-9.]+$|host:)`)

// splitInline parses a request as a person types it: words, which may be quoted.
func splitInline(line []byte) (args arguments, _ error) {
	if httpLine.Match(line) {
		return nil, errHTTP
	}
	// A page can also cause a TLS handshake, and choose some of its bytes.
	if bytes.ContainsFunc(line, func(r rune) bool { return r < ' ' && r != '\t' }) {
		return nil, protocolError("an inline request has a control character")
	}
	for {
		line = bytes.TrimLeft(line, blanks)
		if len(line) == 0 {
			return args, nil
		}
		end := bytes.IndexAny(line, blanks+`"'`)
		if end < 0 {
			end = len(line)
		}
		word := bytes.Clone(line[:end])
		line = line[end:]
		if len(line) > 0 && !isBlank(line[0]) {
			var closed bool
			word, line, closed = appendQuoted(word, line)
			if !closed || len(line) > 0 && !isBlank(line[0]) {
				return nil, errQuotes
			}
		}
		args = append(args, word)
	}
}

func isBlank(b byte) bool { return strings.IndexByte(blanks, b) >= 0 }

// appendQuoted adds to word the quoted text with which line begins.
func appendQuoted(word, line []byte) (_, rest []byte, closed bool) {
	quote, rest := line[0], line[1:]
	for len(rest) > 0 && rest[0] != quote {
		b := rest[0]
		length := 1
		// Within single quotes, only the quote itself can be escaped.
		canEscapeNext := len(rest) > 1 && (quote == '"' || rest[1] == quote)
		if b == '\\' && canEscapeNext {
			b, length = unescape(rest)
		}
		word = append(word, b)
		rest = rest[length:]
	}
	if len(rest) == 0 {
		return nil, nil, false
	}
	return word, rest[1:], true
}

func unescape(text []byte) (b byte, length int) {
	if text[1] == 'x' && len(text) >= 4 {
		if decoded, err := hex.AppendDecode(nil, text[2:4]); err == nil {
			return decoded[0], 4
		}
	}
	if i := strings.IndexByte("nrtba", text[1]); i >= 0 {
		return "\n\r\t\b\a"[i], 2
	}
	return text[1], 2
}
