package userinput

import (
	"cmp"
	"strings"
	"unicode"
)

const byteOrderMark = '\ufeff'

// Secret returns a token's secret without the white space and the byte-order mark that a file
// puts around it. No secret holds either. Text that is nothing but those stays as it is: it
// is a wrong token, whereas no token at all makes the holder of a host's certificate an admin.
func Secret(text string) string {
	trimmed := strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || r == byteOrderMark })
	return cmp.Or(trimmed, text)
}
