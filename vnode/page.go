package vnode

import (
	"sync"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// page is the memory of one read's result. Reads outside the log use theirs again,
// as clearing and collecting it would cost more than the read.
type page struct {
	bytes   []byte
	records []kv.Record
}

var pages = sync.Pool{New: func() any { return new(page) }}

func (p *page) release() {
	if cap(p.bytes) <= 2*op.MaxPageBytes {
		clear(p.records)
		p.bytes, p.records = p.bytes[:0], p.records[:0]
		pages.Put(p)
	}
}

// add copies a record into the page, under a user's key.
func (p *page) add(key []byte, r record) {
	start := len(p.bytes)
	p.bytes = append(append(p.bytes, key...), r.value...)
	middle, end := start+len(key), len(p.bytes)
	r.value = p.bytes[middle:end:end]
	p.records = append(p.records, r.public(p.bytes[start:middle:middle]))
}
