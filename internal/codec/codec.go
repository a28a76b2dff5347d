// Package codec reads and writes the fields of Caracal's stored and wire
// formats. It is part of the server and no API.
//
// What every request touches is laid out by hand with the Append functions and
// Reader. Everything else is a struct in MessagePack, so that it can gain
// fields. In both, no length field decides an allocation before it has been
// checked against the bytes that are there.
package codec

import (
	"encoding/binary"
	"errors"
)

// ErrMalformed says that bytes do not have the form that their reader expects.
var ErrMalformed = errors.New("malformed data")

// AppendUint appends n as a varint.
func AppendUint(b []byte, n uint64) []byte { return binary.AppendUvarint(b, n) }

// AppendInt appends n as a zigzag varint.
func AppendInt(b []byte, n int64) []byte { return binary.AppendVarint(b, n) }

// AppendBytes appends field behind its length.
func AppendBytes(b, field []byte) []byte {
	return append(AppendUint(b, uint64(len(field))), field...)
}

// AppendString appends field behind its length.
func AppendString(b []byte, field string) []byte {
	return append(AppendUint(b, uint64(len(field))), field...)
}

// AppendBool appends one byte.
func AppendBool(b []byte, set bool) []byte {
	if set {
		return append(b, 1)
	}
	return append(b, 0)
}

// Reader takes fields off the front of a buffer. After the first failure every
// field reads as zero, so a decoder checks once, with Err, at its end.
type Reader struct {
	rest   []byte
	failed bool
}

// NewReader returns a Reader of b.
func NewReader(b []byte) Reader { return Reader{rest: b} }

// Err returns ErrMalformed if any read has failed.
func (r *Reader) Err() error {
	if r.failed {
		return ErrMalformed
	}
	return nil
}

// More reports whether bytes are left.
func (r *Reader) More() bool { return len(r.rest) > 0 }

// Fail marks the input as malformed.
func (r *Reader) Fail() { r.rest, r.failed = nil, true }

// Fixed reads n bytes. The result shares the buffer.
func (r *Reader) Fixed(n uint64) []byte {
	if n > uint64(len(r.rest)) {
		r.Fail()
		return nil
	}
	field := r.rest[:n:n]
	r.rest = r.rest[n:]
	return field
}

// Bytes reads what AppendBytes wrote. The result shares the buffer.
func (r *Reader) Bytes() []byte { return r.Fixed(r.Uint()) }

// Text reads what AppendString wrote.
func (r *Reader) Text() string { return string(r.Bytes()) }

// Rest reads all that is left. The result shares the buffer.
func (r *Reader) Rest() []byte { return r.Fixed(uint64(len(r.rest))) }

// Byte reads one byte.
func (r *Reader) Byte() byte {
	if b := r.Fixed(1); len(b) == 1 {
		return b[0]
	}
	return 0
}

// Bool reads what AppendBool wrote.
func (r *Reader) Bool() bool { return r.Byte() != 0 }

// Uint reads what AppendUint wrote.
func (r *Reader) Uint() uint64 {
	n, size := binary.Uvarint(r.rest)
	if size <= 0 {
		r.Fail()
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

// Int reads what AppendInt wrote.
func (r *Reader) Int() int64 {
	n := r.Uint()
	return int64(n>>1) ^ -int64(n&1)
}

// Count reads the length of a list whose items take at least itemBytes each,
// and fails if that many cannot follow.
func (r *Reader) Count(itemBytes int) int {
	n := r.Uint()
	if n > uint64(len(r.rest)/itemBytes) {
		r.Fail()
		return 0
	}
	return int(n)
}
