package httpapi

import (
	"encoding/base64"
	"encoding/binary"
	"hash/crc32"
	"strconv"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
)

// A cursor is, in URL-safe base64, a format byte, a checksum and the last key of
// a page. It needs no state, so any host takes it at any time. The checksum
// covers the scan too, which catches a cursor that is cut short or used for
// another scan. It is not a secret: a forged cursor can only narrow the range.
const (
	cursorFormat      = 1
	cursorHeaderBytes = 1 + crc32.Size
)

func (s scan) cursorAfter(key []byte) string {
	summed := strconv.AppendBool(codec.AppendString(nil, s.schema), s.reverse)
	summed = codec.AppendBytes(summed, s.keys.Start)
	summed = codec.AppendBytes(summed, s.keys.End)
	header := binary.BigEndian.AppendUint32([]byte{cursorFormat}, crc32.ChecksumIEEE(append(summed, key...)))
	return base64.RawURLEncoding.EncodeToString(append(header, key...))
}

// resume returns the keys that are left after cursor: all, if it is empty.
func (s scan) resume(cursor string) (kv.Range, error) {
	if cursor == "" {
		return s.keys, nil
	}
	raw, err := base64.RawURLEncoding.DecodeString(cursor)
	key := raw[min(len(raw), cursorHeaderBytes):]
	// No page follows the empty key in reverse, and as an End it would be no bound.
	lastOfAll := s.reverse && len(key) == 0
	fromThisScan := err == nil && cursor == s.cursorAfter(key)
	if !fromThisScan || !s.keys.Contains(key) || lastOfAll {
		return kv.Range{}, kv.ErrInvalid.Withf("the cursor does not belong to this scan: pass it unchanged, with the schema, range and direction of the page that gave it")
	}
	if s.reverse {
		return kv.Range{Start: s.keys.Start, End: key}, nil
	}
	return kv.Range{Start: kv.After(key), End: s.keys.End}, nil
}
