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

const (
	cursorFormat   = 1
	maxPieces      = 16
	maxCursorBytes = 512
	// cursorLife is how long one cursor is reused when there are more spans than pieces, as making a
	// cursor then costs too much to do for every event.
	cursorLife = 100 * time.Millisecond
)

var errForeignCursor = kv.ErrInvalid.Withf("the cursor is not from a watch of these keys in this schema: give the same range, or start without it")

// cursors encodes and decodes the cursors of one watch.
//
// A cursor has the spans as at most maxPieces pieces. Where spans are many, a piece stands for several
// neighbours, at the lowest of their versions. That keeps the cursor small, and is safe: a watch that
// resumes from too low a version only repeats some changes. A cursor is, in URL-safe base64:
//
//	the format
//	the generation
//	for each piece:
//	    its first key without the schema's prefix, unless it is the first piece
//	    its version
//	    whether its contents are still to be sent
//	a CRC-32 of the watched range and of all the above
type cursors struct {
	keys kv.Range
	// rangeChecksum starts every cursor's checksum, so that a watch of other keys refuses the cursor.
	rangeChecksum uint32
	// generation is the highest op.Changes.Generation that the watch has seen.
	generation uint64
	// last is the latest cursor, and madeAt is when it was made.
	last   string
	madeAt time.Time
}

func newCursors(keys kv.Range) cursors {
	encodedRange := op.AppendRanges(nil, []kv.Range{keys})
	return cursors{keys: keys, rangeChecksum: crc32.ChecksumIEEE(encodedRange)}
}

func (c *cursors) checksum(b []byte) uint32 { return crc32.Update(c.rangeChecksum, crc32.IEEETable, b) }

// recent returns a cursor for spans that may be up to cursorLife old.
func (c *cursors) recent(spans []span) string {
	if len(spans) > maxPieces && time.Since(c.madeAt) < cursorLife {
		return c.last
	}
	return c.exact(spans)
}

// exact returns a cursor for spans as they are now.
func (c *cursors) exact(spans []span) string {
	spansPerPiece := (len(spans)-1)/maxPieces + 1
	b := c.appendPieces(make([]byte, 0, 128), spans, spansPerPiece)
	for len(b) > maxCursorBytes {
		spansPerPiece *= 2
		b = c.appendPieces(b[:0], spans, spansPerPiece)
	}
	b = binary.BigEndian.AppendUint32(b, c.checksum(b))
	c.last = base64.RawURLEncoding.EncodeToString(b)
	c.madeAt = time.Now()
	return c.last
}

// appendPieces appends all of a cursor but its checksum.
func (c *cursors) appendPieces(b []byte, spans []span, spansPerPiece int) []byte {
	b = append(b, cursorFormat)
	b = codec.AppendUint(b, c.generation)
	for first := 0; first < len(spans); first += spansPerPiece {
		piece := spans[first:min(first+spansPerPiece, len(spans))]
		if first > 0 {
			b = codec.AppendBytes(b, piece[0].keys.Start[op.PrefixBytes:])
		}
		after := piece[0].resumeFrom()
		needsContents := false
		for i := range piece {
			after = min(after, piece[i].resumeFrom())
			if piece[i].scan == scanContents || piece[i].scan == scanEverything {
				needsContents = true
			}
		}
		b = codec.AppendUint(b, uint64(after))
		b = codec.AppendBool(b, needsContents)
	}
	return b
}

// decode returns a span for each piece of a cursor, and takes on the cursor's generation.
func (c *cursors) decode(cursor string) (spans []span, _ error) {
	b, err := base64.RawURLEncoding.DecodeString(cursor[:min(len(cursor), 2*maxCursorBytes)])
	end := len(b) - crc32.Size
	if err != nil || end < 1 || binary.BigEndian.Uint32(b[end:]) != c.checksum(b[:end]) {
		return nil, errForeignCursor
	}
	r := codec.NewReader(b[:end])
	if format := r.Byte(); format != cursorFormat {
		return nil, kv.ErrInvalid.Withf("the cursor has format %d, and this build reads %d: use a newer build", format, cursorFormat)
	}
	c.generation = r.Uint()
	for rest := c.keys; !rest.Empty(); {
		s := span{keys: rest, after: kv.Version(r.Uint())}
		if r.Bool() {
			s.scan = scanEverything
		}
		if r.More() {
			s.keys.End = slices.Concat(c.keys.Start[:op.PrefixBytes], r.Bytes())
		}
		withinWatch := !s.keys.Empty() && bytes.Compare(s.keys.End, c.keys.End) <= 0
		if r.Err() != nil || s.after == 0 || !withinWatch {
			return nil, errForeignCursor
		}
		spans = append(spans, s)
		rest.Start = s.keys.End
	}
	return spans, nil
}
