package lut

import (
	"cmp"
	"iter"
	"slices"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut/internal/index"
)

// Nonce is the random name that a data directory gives itself before it has a
// host id. It lets a host that lost the answer ask for its id again.
type Nonce [16]byte

// Host is a host as the table holds it.
type Host struct {
	ID      kv.HostID
	Nonce   Nonce
	Address string
	Zone    string
	// Capacity is the bytes of data that the host offers to hold.
	Capacity int64
}

// GroupID names a replication group: an ordered list of hosts, the first of
// which is preferred as leader.
type GroupID uint32

// Table is one version of the lookup table. Neither it nor what its methods
// return may be modified.
type Table struct {
	Head
	hosts      []Host   // by id
	schemas    []Schema // by id
	groups     groupList
	partitions *index.Index
}

// Head is the part of a table that is not a list.
type Head struct {
	Cluster string
	// Version counts the deltas that made the table.
	Version  uint64
	Settings Settings
	// SchemasCreated is the serial number of the newest schema.
	SchemasCreated uint32
}

// Empty returns the table before its first delta.
func Empty() *Table { return &Table{partitions: new(index.Index)} }

// Hosts returns every host, by id.
func (t *Table) Hosts() []Host { return t.hosts }

// Host returns the host with an id.
func (t *Table) Host(id kv.HostID) (Host, bool) {
	if i, ok := slices.BinarySearchFunc(t.hosts, id, hostOrder); ok {
		return t.hosts[i], true
	}
	return Host{}, false
}

// Schemas returns every schema, in any state.
func (t *Table) Schemas() []Schema { return t.schemas }

// Schema returns the schema with an id.
func (t *Table) Schema(id SchemaID) (Schema, bool) {
	if i, ok := slices.BinarySearchFunc(t.schemas, id, schemaOrder); ok {
		return t.schemas[i], true
	}
	return Schema{}, false
}

// SchemaNamed returns the schema with a name, in any state.
func (t *Table) SchemaNamed(name string) (Schema, bool) {
	if i := slices.IndexFunc(t.schemas, func(s Schema) bool { return s.Name == name }); i >= 0 {
		return t.schemas[i], true
	}
	return Schema{}, false
}

// Dropped reports whether the schema once existed and is gone. Unlike all else
// in a table, that cannot go stale.
func (t *Table) Dropped(id SchemaID) bool {
	if id == 0 || id.serial() > t.SchemasCreated {
		return false
	}
	_, exists := t.Schema(id)
	return !exists
}

// Groups returns how many group ids there are.
func (t *Table) Groups() int { return t.groups.len() }

// Group returns the hosts of a replication group.
func (t *Table) Group(id GroupID) []kv.HostID { return t.groups.at(id) }

// HostsFor returns the replication group that holds key, or nil if the table
// has no such schema. It does not allocate.
func (t *Table) HostsFor(key []byte) []kv.HostID {
	if id := SchemaOf(key); id != 0 {
		if _, ok := t.Schema(id); !ok {
			return nil
		}
	}
	group, ok := t.partitions.Group(key)
	if !ok {
		return nil
	}
	return t.Group(GroupID(group))
}

// ZeroHosts returns the replication group of the zero partition.
func (t *Table) ZeroHosts() []kv.HostID { return t.HostsFor(nil) }

// Partition is a partition as the table holds it.
type Partition struct {
	Range kv.Range
	Group GroupID
}

// Partitions yields, in order, the partitions that hold any key of r.
func (t *Table) Partitions(r kv.Range) iter.Seq[Partition] {
	return func(yield func(Partition) bool) {
		from := r.Start
		if floor, ok := t.partitions.Floor(from); ok {
			from = floor.ID
		}
		var open *Partition
		for entry := range t.partitions.From(from) {
			if open != nil {
				open.Range = open.Range.Intersect(kv.Range{End: entry.ID})
				if open.Range.Overlaps(r) && !yield(*open) {
					return
				}
			}
			if len(r.End) != 0 && !(kv.Range{End: r.End}).Contains(entry.ID) {
				return
			}
			// The last partition of a schema ends with the schema.
			open = &Partition{Range: kv.Range{Start: entry.ID, End: (SchemaOf(entry.ID) + 1).Prefix()}, Group: GroupID(entry.Group)}
		}
		if open != nil && open.Range.Overlaps(r) {
			yield(*open)
		}
	}
}

// SubStoreOf returns the sub-store that holds a partition id.
func SubStoreOf(id []byte) byte {
	if len(id) == 0 {
		return 0
	}
	return id[0]
}

// SubStoreVersion returns the version of the last delta that changed a sub-store.
func (t *Table) SubStoreVersion(subStore byte) uint64 { return t.partitions.Version(subStore) }

func hostOrder(h Host, id kv.HostID) int    { return cmp.Compare(h.ID, id) }
func schemaOrder(s Schema, id SchemaID) int { return cmp.Compare(s.ID, id) }
