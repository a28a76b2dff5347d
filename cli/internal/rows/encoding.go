package rows

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/transform"
)

// Encoding is the standard name of a character encoding, or empty if none is given.
type Encoding string

const (
	utf8Encoding Encoding = "utf-8"
	utf16Little  Encoding = "utf-16le"
	utf16Big     Encoding = "utf-16be"
)

const (
	byteOrderMark = "\ufeff"
	// headBytes is how much of a file is looked at to tell what it is.
	headBytes = 4 << 10
)

// ParseEncoding takes the names that web browsers know, such as latin1 or shift_jis.
func ParseEncoding(name string) (_ Encoding, ok bool) {
	found, err := htmlindex.Get(name)
	if err != nil {
		return "", false
	}
	name, err = htmlindex.Name(found)
	return Encoding(name), err == nil
}

func (e Encoding) isUnicode() bool { return e == utf8Encoding || e == utf16Little || e == utf16Big }

// text is a file turned into UTF-8. Where the file is not valid in its encoding the text is
// not valid UTF-8 or, unless the encoding isUnicode, has U+FFFD.
type text struct {
	io.Reader
	from Encoding
}

func decode(in io.Reader, options Options) (text, error) {
	head, err := io.ReadAll(io.LimitReader(in, headBytes))
	if err != nil {
		return text{}, err
	}
	whole := io.Reader(bytes.NewReader(head))
	if len(head) == headBytes { // a terminal would wait for a second end of input
		whole = io.MultiReader(whole, in)
	}
	err = refuseForeign(head, whole)
	if err != nil {
		return text{}, err
	}
	switch from := chooseEncoding(head, options.Encoding); from {
	case utf8Encoding:
		if looksBinary(head) {
			return text{}, wrong(1, "the file is binary, of a kind that import does not know: have the program that wrote it save CSV or JSON Lines")
		}
		return text{whole, from}, nil
	case utf16Little:
		return text{&utf16Reader{in: bufio.NewReader(whole), order: binary.LittleEndian}, from}, nil
	case utf16Big:
		return text{&utf16Reader{in: bufio.NewReader(whole), order: binary.BigEndian}, from}, nil
	default:
		legacy, err := htmlindex.Get(string(from))
		if err != nil {
			return text{}, errors.New("unknown encoding " + string(from))
		}
		if lines := head[:bytes.LastIndexAny(head, "\r\n")+1]; utf8.Valid(lines) && !isASCII(lines) {
			options.note("the file is read as %s, but looks like UTF-8: if it is, leave out --encoding", from)
		}
		return text{transform.NewReader(whole, legacy.NewDecoder()), from}, nil
	}
}

// chooseEncoding never guesses a code page, as any bytes are valid in most of them.
func chooseEncoding(head []byte, given Encoding) Encoding {
	switch {
	case bytes.HasPrefix(head, []byte(byteOrderMark)):
		return utf8Encoding
	case bytes.HasPrefix(head, []byte("\xff\xfe")):
		return utf16Little
	case bytes.HasPrefix(head, []byte("\xfe\xff")):
		return utf16Big
	case given != "":
		return given
	}
	// In UTF-16 each ASCII character has a zero byte, which other text never has.
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch least := len(head) / 8; {
	case zeros[1] > least && zeros[1] > 4*zeros[0]:
		return utf16Little
	case zeros[0] > least && zeros[0] > 4*zeros[1]:
		return utf16Big
	}
	return utf8Encoding
}

func isASCII(valid []byte) bool { return utf8.RuneCount(valid) == len(valid) }
