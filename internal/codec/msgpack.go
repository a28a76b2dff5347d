package codec

import (
	"bytes"
	"fmt"
	"io"

	"github.com/vmihailenco/msgpack/v5"
	"github.com/vmihailenco/msgpack/v5/msgpcode"
)

const (
	maxNesting = 16
	// maxItems bounds what one message can make its reader allocate: an item
	// takes one byte on the wire but a whole struct in memory.
	maxItems = 1 << 20
)

// Marshal encodes v in MessagePack. Field names are part of the format. It
// panics on a type that cannot be encoded, which no input can cause.
func Marshal[T any](v T) []byte {
	var out bytes.Buffer
	encoder := msgpack.GetEncoder()
	defer msgpack.PutEncoder(encoder)
	encoder.Reset(&out)
	encoder.UseCompactInts(true)
	if err := encoder.Encode(&v); err != nil {
		panic(fmt.Sprintf("codec: encoding %T: %v", v, err))
	}
	return out.Bytes()
}

// Unmarshal decodes what Marshal wrote. It skips fields that T lacks.
func Unmarshal[T any](b []byte) (T, error) {
	var v T
	// The library allocates whatever a length field claims, and recurses
	// without a limit, so walk the lengths first.
	input := bytes.NewReader(b)
	walk := shapeWalk{input: input, decoder: msgpack.NewDecoder(input)}
	err := walk.value(0)
	if err == nil {
		err = msgpack.Unmarshal(b, &v)
	}
	if err != nil {
		return v, fmt.Errorf("%w: %T: %w", ErrMalformed, v, err)
	}
	return v, nil
}

// HasUnknownFields reports whether b, which Unmarshal has read, has fields that T lacks.
func HasUnknownFields[T any](b []byte) bool {
	decoder := msgpack.NewDecoder(bytes.NewReader(b))
	decoder.DisallowUnknownFields(true)
	return decoder.Decode(new(T)) != nil
}

// shapeWalk passes over a MessagePack value without allocating for it.
type shapeWalk struct {
	input   *bytes.Reader
	decoder *msgpack.Decoder
	items   int
}

func (w *shapeWalk) value(depth int) error {
	code, err := w.decoder.PeekCode()
	if err != nil {
		return err
	}
	w.items++
	if w.items > maxItems || depth > maxNesting {
		return fmt.Errorf("too large or too deep at item %d", w.items)
	}
	var children int
	switch {
	case msgpcode.IsString(code) || msgpcode.IsBin(code):
		return w.skip(w.decoder.DecodeBytesLen())
	case msgpcode.IsExt(code): // a time
		_, size, err := w.decoder.DecodeExtHeader()
		return w.skip(size, err)
	case msgpcode.IsFixedArray(code) || code == msgpcode.Array16 || code == msgpcode.Array32:
		children, err = w.decoder.DecodeArrayLen()
	case msgpcode.IsFixedMap(code) || code == msgpcode.Map16 || code == msgpcode.Map32:
		children, err = w.decoder.DecodeMapLen()
		children *= 2
	default:
		return w.decoder.Skip()
	}
	for ; children > 0 && err == nil; children-- {
		err = w.value(depth + 1)
	}
	return err
}

func (w *shapeWalk) skip(n int, err error) error {
	if err != nil {
		return err
	}
	if n > w.input.Len() {
		return fmt.Errorf("a field of %d bytes where %d are left", n, w.input.Len())
	}
	_, err = w.input.Seek(int64(n), io.SeekCurrent)
	return err
}
