package fsm

import (
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// Page is the memory of one read's result. The caller of Read uses its pages again, because
// to allocate and collect a page would cost more than the read.
type Page struct {
	bytes   []byte
	records []kv.Record
}

// Reset empties the page, and reports whether it is small enough to be worth keeping.
func (p *Page) Reset() (reusable bool) {
	clear(p.records)
	p.records = p.records[:0]
	p.bytes = p.bytes[:0]
	return cap(p.bytes) <= 2*op.MaxPageBytes
}

// add copies a record into the page, under a user's key.
func (p *Page) add(key []byte, record records.Record) {
	keyStart := len(p.bytes)
	p.bytes = append(p.bytes, key...)
	valueStart := len(p.bytes)
	p.bytes = append(p.bytes, record.Value...)
	end := len(p.bytes)

	record.Value = p.bytes[valueStart:end:end]
	p.records = append(p.records, record.Public(p.bytes[keyStart:valueStart:valueStart]))
}
