package watch

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"hash/crc32"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// A cursor is its format and op.Changes.Founded, then for each piece of the keys its first key (but for the first
// piece), its version and whether its contents are owed, and a checksum of all that and of the
// watched range. Where spans are many, a piece stands for several at the earliest of their
// versions, so that it stays small and a watch from it repeats more.
const (
	cursorFormat   = 1
	maxPieces      = 16
	maxCursorBytes = 512
	// With more spans than pieces a cursor serves this long.
	cursorLife = 100 * time.Millisecond
)

var errForeignCursor = kv.ErrInvalid.Withf("the cursor is not from a watch of these keys in this schema: give the same range, or start without it")

type cursors struct {
	keys    kv.Range
	seed    uint32
	founded uint64
	last    string
	made    time.Time
}

func newCursors(keys kv.Range) cursors {
	return cursors{keys: keys, seed: crc32.ChecksumIEEE(op.AppendRanges(nil, []kv.Range{keys}))}
}

func (c *cursors) recent(spans []span) string {
	if len(spans) > maxPieces && time.Since(c.made) < cursorLife {
		return c.last
	}
	return c.exact(spans)
}

func (c *cursors) exact(spans []span) string {
	b := make([]byte, 0, 128)
	for size := (len(spans)-1)/maxPieces + 1; len(b) == 0 || len(b) > maxCursorBytes; size *= 2 {
		b = codec.AppendUint(append(b[:0], cursorFormat), c.founded)
		head := len(b)
		for piece := range slices.Chunk(spans, size) {
			if len(b) > head {
				b = codec.AppendBytes(b, piece[0].keys.Start[op.PrefixBytes:])
			}
			after, owed := piece[0].after, false
			for i := range piece {
				after, owed = min(after, piece[i].after), owed || piece[i].owed >= contents
			}
			b = codec.AppendBool(codec.AppendUint(b, uint64(after)), owed)
		}
	}
	c.last, c.made = base64.RawURLEncoding.EncodeToString(binary.BigEndian.AppendUint32(b, crc32.Update(c.seed, crc32.IEEETable, b))), time.Now()
	return c.last
}

func (c *cursors) decode(cursor string) (spans []span, _ error) {
	b, err := base64.RawURLEncoding.DecodeString(cursor[:min(len(cursor), 2*maxCursorBytes)])
	end := len(b) - crc32.Size
	if err != nil || end < 1 || binary.BigEndian.Uint32(b[end:]) != crc32.Update(c.seed, crc32.IEEETable, b[:end]) {
		return nil, errForeignCursor
	}
	r := codec.NewReader(b[:end])
	if format := r.Byte(); format != cursorFormat {
		return nil, kv.ErrInvalid.Withf("the cursor has format %d, and this build reads %d: use a newer one", format, cursorFormat)
	}
	c.founded = r.Uint()
	for rest := c.keys; !rest.Empty(); {
		s := span{keys: rest, after: kv.Version(r.Uint())}
		if r.Bool() {
			s.owed = everything
		}
		if r.More() {
			s.keys.End = slices.Concat(c.keys.Start[:op.PrefixBytes], r.Bytes())
		}
		if r.Err() != nil || s.after == 0 || s.keys.Empty() || bytes.Compare(s.keys.End, c.keys.End) > 0 {
			return nil, errForeignCursor
		}
		spans, rest.Start = append(spans, s), s.keys.End
	}
	return spans, nil
}
