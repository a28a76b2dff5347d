package kv

import "bytes"

// Limits on what a schema stores.
const (
	MaxKeyBytes   = 8 << 10
	MaxValueBytes = 8 << 20
)

// CheckKey returns ErrTooLarge for a key over MaxKeyBytes.
func CheckKey(key []byte) error {
	if len(key) > MaxKeyBytes {
		return ErrTooLarge.Withf("the key has %d bytes, over the limit of %d (8 KiB): use a shorter key", len(key), MaxKeyBytes)
	}
	return nil
}

// CheckValueSize returns ErrTooLarge for a value of more than MaxValueBytes.
// It takes a size so that a value can be refused before it is read.
func CheckValueSize(size int64) error {
	if size > MaxValueBytes {
		return ErrTooLarge.Withf("the value is over the limit of %d bytes (8 MiB): store it in pieces under several keys", MaxValueBytes)
	}
	return nil
}

// Range is the keys from Start up to, but not including, End. An empty End
// sets no upper bound, so the zero Range holds every key.
type Range struct {
	Start, End []byte
}

// Prefix returns the range of the keys that begin with p.
func Prefix(p []byte) Range {
	for i := len(p) - 1; i >= 0; i-- {
		if p[i] != 0xff {
			end := bytes.Clone(p[:i+1])
			end[i]++
			return Range{Start: bytes.Clone(p), End: end}
		}
	}
	return Range{Start: bytes.Clone(p)}
}

// Only returns the range that holds just key.
func Only(key []byte) Range { return Range{Start: key, End: After(key)} }

// After returns the first key that sorts after key.
func After(key []byte) []byte {
	return append(key[:len(key):len(key)], 0)
}

// Contains reports whether key lies in r.
func (r Range) Contains(key []byte) bool {
	return bytes.Compare(r.Start, key) <= 0 && (len(r.End) == 0 || bytes.Compare(key, r.End) < 0)
}

// Empty reports whether no key lies in r.
func (r Range) Empty() bool {
	return len(r.End) != 0 && bytes.Compare(r.Start, r.End) >= 0
}

// Equal reports whether r and other have the same bounds.
func (r Range) Equal(other Range) bool {
	return bytes.Equal(r.Start, other.Start) && bytes.Equal(r.End, other.End)
}

// Intersect returns the keys that lie in both r and other. It may be Empty.
func (r Range) Intersect(other Range) Range {
	if bytes.Compare(other.Start, r.Start) > 0 {
		r.Start = other.Start
	}
	if len(other.End) != 0 && (len(r.End) == 0 || bytes.Compare(other.End, r.End) < 0) {
		r.End = other.End
	}
	return r
}

// Overlaps reports whether some key lies in both r and other.
func (r Range) Overlaps(other Range) bool {
	return !r.Intersect(other).Empty()
}
