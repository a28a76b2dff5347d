package zero

import (
	"encoding/binary"
	"fmt"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
)

// partitionRecord returns the record of a partition that the table has.
func (c *change) partitionRecord(id []byte) partition {
	record, found, err := get[partition](c.batch.Reader, partitionSection.key(id))
	if err == nil && !found {
		err = fmt.Errorf("the zero partition lacks the record of partition %q", id)
	}
	c.noteFault(err)
	return record
}

// get reads and decodes one record.
func get[T any](r store.Reader, key []byte) (item T, found bool, err error) {
	err = within(r, kv.Only(key), func(read T) bool {
		item = read
		found = true
		return false
	})
	return item, found, err
}

func (s section) plan(id plan.ID) []byte {
	return s.key(binary.BigEndian.AppendUint64(nil, uint64(id)))
}

// section is the byte after the zero prefix. It is part of the stored format.
type section byte

const (
	decisionSection  section = 'd' // id → decision
	planSection      section = 'o' // id → plan.Plan, while it is open
	statsSection     section = 't' // host id → Stats
	groupSection     section = 'g' // group id → lut.Group
	hostSection      section = 'h' // host id → lut.Host
	metaSection      section = 'm' // meta
	partitionSection section = 'p' // first key → partition
	schemaSection    section = 's' // schema id → lut.Schema
	tokenSection     section = 'a' // token id → lut.Token
	versionSection   section = 'v' // sub-store → its version
)

func (s section) key(rest []byte) []byte {
	return store.Records.Key(lut.SchemaID(0).Key(append([]byte{byte(s)}, rest...)))
}

func (s section) numbered(n uint32) []byte { return s.key(binary.BigEndian.AppendUint32(nil, n)) }

func (s section) span(r kv.Range) store.Span {
	if len(r.End) == 0 {
		return store.Span{Start: s.key(r.Start), End: (s + 1).key(nil)}
	}
	return store.Span{Start: s.key(r.Start), End: s.key(r.End)}
}

type meta struct {
	Head         lut.Head
	NextLog      lut.LogID
	LastDecision plan.ID
}

type partition struct {
	Descriptor lut.Descriptor
	Group      lut.GroupID
}

type subStoreVersion struct {
	SubStore byte
	Version  uint64
}

// each decodes and visits every record of a section.
func each[T any](r store.Reader, s section, visit func(T)) error {
	return within(r, s.span(kv.Range{}), func(item T) bool {
		visit(item)
		return true
	})
}

// within decodes and visits the records of a span, until visit returns false.
func within[T any](r store.Reader, span store.Span, visit func(T) bool) error {
	return r.Ascend(span, func(key, value []byte) (bool, error) {
		item, err := codec.Unmarshal[T](value)
		if err != nil {
			return false, fmt.Errorf("record %q of the zero partition: %w", key, err)
		}
		return visit(item), nil
	})
}
