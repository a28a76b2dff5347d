package store

import (
	"bytes"
	"encoding/binary"

	"github.com/caracal-kv/caracal/kv"
)

// Space is the first byte of a key in the engine, and says what the key is for.
type Space byte

// The spaces. The bytes are part of the stored format.
const (
	// These five are replicated. Each is in the order of the user's keys that its entries belong
	// to, so a partition is one Span of each, and a split moves nothing.

	// Records holds the records.
	Records Space = 'd'
	// Expiries lists the records that expire, so that a sweep need not read the others.
	Expiries Space = 'e'
	// Dedup holds the deduplication records.
	Dedup Space = 'f'
	// Tombstones holds what deleted keys leave behind for watchers.
	Tombstones Space = 'g'
	// Intents holds write intents and transaction records.
	Intents Space = 'k'

	// Host holds what a host knows of itself.
	Host Space = 'h'
	// Tables holds the host's copy of the lookup table.
	Tables Space = 'i'
	// Logs holds Raft logs and votes, by log number.
	Logs Space = 'l'
	// States holds each vnode's descriptor and applied index, by log number.
	States Space = 's'
	// ReplicaTombstones holds, by log number, which replicas this host has destroyed.
	ReplicaTombstones Space = 't'
)

// Key returns key in the space.
func (s Space) Key(key []byte) []byte {
	b := make([]byte, 0, 1+len(key))
	b = append(b, byte(s))
	return append(b, key...)
}

// Numbered returns a key in the space that sorts by the numbers.
func (s Space) Numbered(numbers ...uint64) []byte {
	key := append(make([]byte, 0, 1+8*len(numbers)), byte(s))
	for _, n := range numbers {
		key = binary.BigEndian.AppendUint64(key, n)
	}
	return key
}

// Span returns r in the space.
func (s Space) Span(r kv.Range) Span {
	if len(r.End) == 0 {
		return Span{Start: s.Key(r.Start), End: []byte{byte(s) + 1}}
	}
	return Span{Start: s.Key(r.Start), End: s.Key(r.End)}
}

// All returns the whole space.
func (s Space) All() Span { return s.Span(kv.Range{}) }

// Span is a range of the engine's keys. It always has an End.
type Span = kv.Range

// Escaped returns the prefix for entries that are filed under a user's key and have more after it.
// tag tells kinds of such entries apart, and must be below 0xff.
//
// With the key as a plain prefix, what follows it could sort the entry beyond a longer key, and so
// into the next partition. So each zero byte of the key is written as 0x00 0xff, and 0x00 and the tag
// end the key. Whatever the caller appends, the entry then lies in the EscapedSpan of exactly those
// ranges that hold the key.
func (s Space) Escaped(key []byte, tag byte) []byte {
	b := make([]byte, 0, len(key)+32)
	b = append(b, byte(s))
	b = appendEscaped(b, key)
	return append(b, 0, tag)
}

// EscapedSpan returns the span of the entries that Escaped files under the keys in r.
func (s Space) EscapedSpan(r kv.Range) Span {
	return s.Span(kv.Range{Start: appendEscaped(nil, r.Start), End: appendEscaped(nil, r.End)})
}

func appendEscaped(b, key []byte) []byte {
	for _, c := range key {
		b = append(b, c)
		if c == 0 {
			b = append(b, 0xff)
		}
	}
	return b
}

func cloneSpan(s Span) Span { return Span{Start: bytes.Clone(s.Start), End: bytes.Clone(s.End)} }
