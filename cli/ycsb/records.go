package ycsb

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math"
	"math/rand/v2"
)

const (
	// Prefix begins every key. The rest is the record's place in hex.
	Prefix = "ycsb"
	// LeastValueBytes is what a value needs to say which it is.
	LeastValueBytes = 12

	noiseBytes = 1 << 20
)

// records says what a store should hold. Those that are loaded lie at the
// multiples of a stride, and those inserted later at odd places, so a scan can be
// checked for gaps without a list of keys.
//
// A value is its place, an offset, and the noise from that offset on. It does not
// compress, and a comparison checks it.
type records struct {
	count, stride uint64
	valueBytes    int
	noise         []byte
}

func newRecords(count, valueBytes int) *records {
	r := &records{count: uint64(count), stride: math.MaxUint64 / uint64(count) &^ 1, valueBytes: valueBytes}
	r.noise = make([]byte, noiseBytes+valueBytes)
	_, _ = rand.NewChaCha8([32]byte{}).Read(r.noise)
	return r
}

func appendKey(b []byte, place uint64) []byte {
	var raw [8]byte
	binary.BigEndian.PutUint64(raw[:], place)
	return hex.AppendEncode(append(b, Prefix...), raw[:])
}

// Boundaries returns the keys that cut the records into equal partitions.
func Boundaries(partitions int) (keys [][]byte) {
	for i := 1; i < partitions; i++ {
		keys = append(keys, appendKey(nil, math.MaxUint64/uint64(partitions)*uint64(i)))
	}
	return keys
}

func (r *records) appendValue(b []byte, place uint64, offset uint32) []byte {
	b = binary.BigEndian.AppendUint64(b, place)
	b = binary.BigEndian.AppendUint32(b, offset)
	return append(b, r.noise[offset:][:r.valueBytes-LeastValueBytes]...)
}

// placeOf returns the place that a value was written for, if it is whole.
func (r *records) placeOf(value []byte) (uint64, bool) {
	if len(value) != r.valueBytes {
		return 0, false
	}
	offset := binary.BigEndian.Uint32(value[8:])
	return binary.BigEndian.Uint64(value), offset < noiseBytes && bytes.HasPrefix(r.noise[offset:], value[LeastValueBytes:])
}

// check returns the place of a record that has been read.
func (r *records) check(key, value []byte) (uint64, error) {
	var want [len(Prefix) + 16]byte
	place, whole := r.placeOf(value)
	if !whole || !bytes.Equal(key, appendKey(want[:0], place)) {
		return 0, fmt.Errorf("key %.40q has a value that was not written to it", key)
	}
	return place, nil
}

// scanCheck follows a scan that begins at a loaded record.
type scanCheck struct {
	*records
	// next is the first loaded record that has not been seen, and last the place of
	// whichever was seen last.
	next, last uint64
	seen       int
	err        error
}

func (c *scanCheck) visit(key, value []byte) {
	if c.err != nil {
		return
	}
	place, err := c.check(key, value)
	skippedLoaded := c.next < c.count && place > c.next*c.stride
	switch {
	case err != nil:
		c.err = err
	case c.next < c.count && place == c.next*c.stride:
		c.next++
	case c.seen == 0 || place <= c.last || skippedLoaded:
		c.err = fmt.Errorf("a scan gave key %q out of order, or left out one before it", key)
	}
	c.last = place
	c.seen++
}

func (c *scanCheck) end(limit int) error {
	endedEarly := c.seen < limit && c.next < c.count
	if c.err == nil && (c.seen > limit || endedEarly) {
		return fmt.Errorf("a scan for %d records gave %d", limit, c.seen)
	}
	return c.err
}
