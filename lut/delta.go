package lut

import (
	"fmt"
	"slices"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut/internal/index"
)

// Delta is the change from one version of the table to the next.
type Delta struct {
	// Head is that of the table which the delta makes.
	Head Head

	Hosts   []Host       `msgpack:",omitempty"`
	Groups  []Group      `msgpack:",omitempty"`
	Schemas []Schema     `msgpack:",omitempty"`
	Assign  []Assignment `msgpack:",omitempty"`
	Tokens  []Token      `msgpack:",omitempty"`
	Revoke  []TokenID    `msgpack:",omitempty"`

	// Remove holds the ids of partitions that go, before any is assigned.
	Remove [][]byte `msgpack:",omitempty"`
	// Drop holds schemas that go, with all their partitions.
	Drop []SchemaID `msgpack:",omitempty"`
}

// Group is a replication group with its id.
type Group struct {
	ID    GroupID
	Hosts []kv.HostID
}

// Assignment says that a partition begins at ID, and which group holds it.
type Assignment struct {
	ID    []byte
	Group GroupID
}

// Apply returns the table that follows t. The delta must be the very next.
func (t *Table) Apply(d *Delta) (*Table, error) {
	if d.Head.Version != t.Version+1 {
		return nil, fmt.Errorf("delta %d does not follow table %d", d.Head.Version, t.Version)
	}
	next := *t
	next.Head = d.Head
	next.hosts = upsert(t.hosts, d.Hosts, func(a, b Host) int { return hostOrder(a, b.ID) })
	next.schemas = upsert(t.schemas, d.Schemas, func(a, b Schema) int { return schemaOrder(a, b.ID) })
	next.tokens = upsert(t.tokens, d.Tokens, func(a, b Token) int { return tokenOrder(a, b.Hash.ID()) })
	if len(d.Revoke) > 0 {
		next.tokens = slices.DeleteFunc(slices.Clone(next.tokens), func(t Token) bool { return slices.Contains(d.Revoke, t.Hash.ID()) })
	}
	var ok bool
	next.groups, ok = t.groups.with(d.Groups)
	if !ok {
		return nil, fmt.Errorf("delta %d leaves a gap among the group ids", d.Head.Version)
	}
	remove := slices.Clip(d.Remove)
	for _, id := range d.Drop {
		next.schemas = slices.DeleteFunc(slices.Clone(next.schemas), func(s Schema) bool { return s.ID == id })
		for partition := range t.Partitions(id.Keys()) {
			remove = append(remove, partition.Range.Start)
		}
	}
	set := make([]index.Entry, len(d.Assign))
	for i, a := range d.Assign {
		set[i] = index.Entry{ID: a.ID, Group: uint32(a.Group)}
	}
	next.partitions = t.partitions.Update(next.Version, remove, set)
	return &next, nil
}

// upsert returns sorted with items put in, and leaves sorted as it was.
func upsert[T Host | Schema | Token](sorted, items []T, order func(a, b T) int) []T {
	if len(items) == 0 {
		return sorted
	}
	sorted = slices.Clone(sorted)
	for _, item := range items {
		if i, found := slices.BinarySearchFunc(sorted, item, order); found {
			sorted[i] = item
		} else {
			sorted = slices.Insert(sorted, i, item)
		}
	}
	return sorted
}

// size is about how many bytes the delta takes.
func (d *Delta) size() int {
	size := 256 + 128*(len(d.Hosts)+len(d.Schemas)) + 48*len(d.Groups) + 1024*len(d.Tokens)
	for _, a := range d.Assign {
		size += 32 + len(a.ID)
	}
	for _, id := range d.Remove {
		size += 24 + len(id)
	}
	return size
}
