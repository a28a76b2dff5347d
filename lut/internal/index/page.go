package index

import (
	"bytes"
	"iter"
	"slices"
)

// maxIDBytes is a schema prefix plus the longest key.
const maxIDBytes = 8196

// An Entry maps a partition id to its replication group.
type Entry struct {
	ID    []byte
	Group uint32
}

// A Page is an immutable run of consecutive entries. The zero Page has none and
// no wire form.
type Page struct {
	b []byte
}

// Bytes returns the page's wire form, which the caller must not change.
func (p Page) Bytes() []byte { return slices.Clip(p.b) }

// First returns the least id, which the caller must not change.
func (p Page) First() []byte {
	if p.b == nil {
		return nil
	}
	var h header
	h.read(p.b)
	return slices.Clip(p.b[headerBytes : headerBytes+h.firstBytes])
}

// Group returns the group of the page's greatest id <= key. It does not allocate.
func (p Page) Group(key []byte) (uint32, bool) {
	if p.b == nil {
		return 0, false
	}
	var t trie
	t.open(p.b)
	node, ok := t.floor(key)
	if !ok {
		return 0, false
	}
	return t.group(node), true
}

// Floor returns the page's greatest id <= key. The ID is the caller's to keep.
func (p Page) Floor(key []byte) (Entry, bool) {
	if p.b == nil {
		return Entry{}, false
	}
	var t trie
	t.open(p.b)
	node, ok := t.floor(key)
	if !ok {
		return Entry{}, false
	}
	return Entry{t.id(node), t.group(node)}, true
}

// All yields the entries in ascending order. Each ID is the caller's to keep.
func (p Page) All() iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		if p.b != nil {
			p.yieldFrom(nil, yield)
		}
	}
}

func (p Page) yieldFrom(from []byte, yield func(Entry) bool) bool {
	return p.ascend(from, func(id []byte, group uint32) bool {
		return yield(Entry{bytes.Clone(id), group})
	})
}

// ascend visits the ids >= from and reports whether visit accepted them all. An
// id is valid only during its visit.
func (p Page) ascend(from []byte, visit func(id []byte, group uint32) bool) bool {
	var t trie
	t.open(p.b)
	path := append(make([]byte, 0, 2*t.firstBytes), t.prefix()...)
	return t.ascend(root, path, from, visit)
}

func (p Page) last() []byte {
	var t trie
	t.open(p.b)
	return t.id(t.greatest(root))
}

func (p Page) len() int {
	var h header
	h.read(p.b)
	return h.ids
}
