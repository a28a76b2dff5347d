package lut

import (
	"encoding/binary"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// SchemaID is the prefix of a schema's keys. Zero stands for the zero partition. A "whole key"
// in this package is a user's key with that prefix.
type SchemaID uint32

// A schema's id is a multiplicative hash of its serial number. The hash spreads
// schemas over the sub-stores, and it can be inverted. So no id is used twice, and a
// table can tell a dropped schema from a schema that it has not heard of yet.
const (
	hashFactor  = 0x9e3779b1
	hashInverse = 0x0e8b2f51

	// MaxSchemaSerial ends the serial numbers long before the number whose id is the
	// highest prefix, which would leave no key for its range to end at.
	MaxSchemaSerial = 1 << 31
)

// NthSchema returns the id of the schema with a serial number, counted from one.
func NthSchema(serial uint32) SchemaID { return SchemaID(serial * hashFactor) }

func (id SchemaID) serial() uint32 { return uint32(id) * hashInverse }

// SchemaOf returns the schema of a whole key.
func SchemaOf(key []byte) SchemaID {
	if len(key) < op.PrefixBytes {
		return 0
	}
	return SchemaID(binary.BigEndian.Uint32(key))
}

// Prefix returns the first key of the schema.
func (id SchemaID) Prefix() []byte { return id.Key(nil) }

// Key returns the whole key for a user's key.
func (id SchemaID) Key(key []byte) []byte {
	return append(binary.BigEndian.AppendUint32(make([]byte, 0, op.PrefixBytes+len(key)), uint32(id)), key...)
}

// Range returns the whole keys for a user's range.
func (id SchemaID) Range(r kv.Range) kv.Range {
	if len(r.End) == 0 {
		return kv.Range{Start: id.Key(r.Start), End: (id + 1).Prefix()}
	}
	return kv.Range{Start: id.Key(r.Start), End: id.Key(r.End)}
}

// Keys returns the whole keys of the schema.
func (id SchemaID) Keys() kv.Range { return id.Range(kv.Range{}) }

// UserRange undoes Range.
func UserRange(r kv.Range) kv.Range {
	return kv.Range{Start: r.Start[op.PrefixBytes:], End: r.End[op.PrefixBytes:]}
}

// SchemaState is where a schema is in its life. The numbers are stored.
type SchemaState uint8

// A schema passes through these states in order, and then leaves the table.
const (
	// Creating lasts until a majority of each partition's replicas exists.
	// Until then no client is told the schema's id.
	Creating SchemaState = 1
	Serving  SchemaState = 2
	// Dropping lasts until each partition has agreed to serve no more, so that
	// no write is acknowledged by a schema whose name has passed to a new one.
	Dropping SchemaState = 3
)

// Schema is a schema as the table holds it.
type Schema struct {
	ID           SchemaID
	Name         string
	Rules        kv.Rules
	Replicas     int
	Store        kv.Store
	State        SchemaState
	Resumed      Resumed `msgpack:",omitempty"`
	RestoredFrom string  `msgpack:",omitempty"`
}

// Resumed is a kv.Resumption as the table holds it. At is in Unix nanoseconds, or zero
// if there has been none.
type Resumed struct {
	At                  int64
	FromSurvivor, Empty int
}

// NoSchema returns the error for a name that no schema has.
func NoSchema(name string) *kv.Error {
	return kv.ErrNoSchema.Withf("there is no schema %.80q: see `caracal schema list`, or make it with `caracal schema create`", name)
}

// NewDescriptor returns the first descriptor of one of a schema's partitions.
func (t *Table) NewDescriptor(s *Schema, log LogID, r kv.Range, hosts []kv.HostID) Descriptor {
	d := NewDescriptor(log, r, hosts)
	d.InMemory = s.Store == kv.Memory
	if s.Rules.Replication != kv.Raft {
		d.Rules = new(s.Rules)
	}
	for i := range d.Members {
		d.Members[i].Incarnation = t.IncarnationFor(&d, hosts[i])
	}
	return d
}
