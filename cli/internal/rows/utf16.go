package rows

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"unicode/utf16"
	"unicode/utf8"
)

// notUTF8 is a byte that no UTF-8 has.
const notUTF8 = 0xff

// utf16Reader turns UTF-16 into UTF-8, and half a character into notUTF8. The decoder of
// x/text gives U+FFFD for that, which cannot be told from one that the file holds.
type utf16Reader struct {
	in      *bufio.Reader
	order   binary.ByteOrder
	decoded []byte
	err     error
}

func (u *utf16Reader) Read(p []byte) (int, error) {
	for len(u.decoded) < len(p) && u.err == nil {
		u.decodeOne()
	}
	if len(u.decoded) == 0 {
		return 0, u.err
	}
	n := copy(p, u.decoded)
	u.decoded = append(u.decoded[:0], u.decoded[n:]...)
	return n, nil
}

func (u *utf16Reader) decodeOne() {
	r, err := u.unit()
	if err == nil && utf16.IsSurrogate(r) {
		var second rune
		second, err = u.unit()
		r = utf16.DecodeRune(r, second)
		if errors.Is(err, io.EOF) || err == nil && r == utf8.RuneError {
			err = io.ErrUnexpectedEOF
		}
	}
	u.err = err
	switch {
	case err == nil:
		u.decoded = utf8.AppendRune(u.decoded, r)
	case errors.Is(err, io.ErrUnexpectedEOF):
		u.decoded = append(u.decoded, notUTF8)
		u.err = io.EOF
	}
}

func (u *utf16Reader) unit() (rune, error) {
	pair, err := u.in.Peek(2)
	if len(pair) == 1 && errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		return 0, err
	}
	r := rune(u.order.Uint16(pair))
	_, err = u.in.Discard(2)
	return r, err
}
