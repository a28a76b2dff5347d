package lut

import (
	"fmt"
	"iter"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/lut/internal/index"
)

const tableFormat = 1

// Lists is all of a table but its partitions. Each list is in order of id.
type Lists struct {
	Head    Head
	Hosts   []Host
	Groups  []Group
	Schemas []Schema
	Tokens  []Token `msgpack:",omitempty"`
}

// Build returns the table with these lists, these partitions in order, and
// these versions of its sub-stores.
func Build(lists Lists, partitions iter.Seq[Assignment], versions [256]uint64) (*Table, error) {
	entries := func(yield func(index.Entry) bool) {
		partitions(func(a Assignment) bool { return yield(index.Entry{ID: a.ID, Group: uint32(a.Group)}) })
	}
	return lists.table(index.Build(0, entries).WithVersions(versions))
}

func (l Lists) table(partitions *index.Index) (*Table, error) {
	groups, ok := groupList(nil).with(l.Groups)
	if !ok {
		return nil, fmt.Errorf("%w: table %d has a gap among its group ids", codec.ErrMalformed, l.Head.Version)
	}
	return &Table{Head: l.Head, hosts: l.Hosts, schemas: l.Schemas, tokens: l.Tokens, groups: groups, partitions: partitions}, nil
}

// Encode returns the whole table, with its pages as they are in memory.
func (t *Table) Encode() ([]byte, error) {
	lists := Lists{Head: t.Head, Hosts: t.hosts, Schemas: t.schemas, Tokens: t.tokens}
	for id := range GroupID(t.Groups()) {
		lists.Groups = append(lists.Groups, Group{ID: id, Hosts: t.Group(id)})
	}
	return t.partitions.AppendBinary(codec.AppendBytes([]byte{tableFormat}, codec.Marshal(lists)))
}

// Decode reads what Encode wrote.
func Decode(b []byte) (*Table, error) {
	r := codec.NewReader(b)
	if format := r.Byte(); format != tableFormat {
		return nil, fmt.Errorf("the lookup table has format %d, and this build reads %d", format, tableFormat)
	}
	lists, err := codec.Unmarshal[Lists](r.Bytes())
	if err != nil {
		return nil, err
	}
	partitions, err := index.Decode(r.Rest())
	if err != nil {
		return nil, err
	}
	return lists.table(partitions)
}
