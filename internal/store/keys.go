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
	// These five are replicated. They are in the order of
	// the keys that they belong to, so a partition is one Span of each and a
	// split moves nothing.
	Records    Space = 'd'
	Expiries   Space = 'e'
	Dedup      Space = 'f'
	Tombstones Space = 'g'
	Intents    Space = 'k'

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
	return append(append(make([]byte, 0, 1+len(key)), byte(s)), key...)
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

// Escaped returns a key that lies with anchor in the order of an AnchoredSpan, whatever
// the caller appends. mark is below 0xff.
func (s Space) Escaped(anchor []byte, mark byte) []byte {
	return append(appendEscaped(append(make([]byte, 0, len(anchor)+32), byte(s)), anchor), 0, mark)
}

// EscapedSpan returns the keys that are anchored in r.
func (s Space) EscapedSpan(r kv.Range) Span {
	return s.Span(kv.Range{Start: appendEscaped(nil, r.Start), End: appendEscaped(nil, r.End)})
}

func appendEscaped(b, key []byte) []byte {
	for _, c := range key {
		if b = append(b, c); c == 0 {
			b = append(b, 0xff)
		}
	}
	return b
}

func cloneSpan(s Span) Span { return Span{Start: bytes.Clone(s.Start), End: bytes.Clone(s.End)} }
