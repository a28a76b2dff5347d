package lut

import (
	"cmp"
	"iter"
	"slices"

	"github.com/caracal-kv/caracal/internal/level"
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
	// Incarnation rises each time that the host starts again.
	Incarnation uint64 `msgpack:"Boot,omitempty"`

	State HostState `msgpack:",omitempty"`
	// Dead is set while the host has been silent for longer than the cluster waits.
	Dead bool `msgpack:",omitempty"`
}

// HostState is the state that a user has set for a host. The numbers are stored.
type HostState uint8

// The states of a host.
const (
	Active   HostState = 0
	Draining HostState = 1
	// Removed is permanent: no member talks to the host again.
	Removed HostState = 2
)

// Describing returns h with what the host itself says of its address, zone, capacity and incarnation.
func (h Host) Describing(own Host) Host {
	h.Address = own.Address
	h.Zone = own.Zone
	h.Capacity = own.Capacity
	h.Incarnation = max(h.Incarnation, own.Incarnation)
	return h
}

// ErrRemoved returns the error that a removed host gets.
func ErrRemoved(id kv.HostID) *kv.Error {
	return kv.ErrRefused.Withf("host %d has been removed from its cluster: to join as a new host, start with an empty --data", id)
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
	tokens     []Token  // by id
	groups     groupList
	partitions *index.Index
}

// Head is the part of a table that is not a list.
type Head struct {
	Cluster string
	// Version counts the deltas that made the table.
	Version  uint64
	Settings Settings
	// Paused says that the balancer only repairs and drains.
	Paused bool `msgpack:",omitempty"`
	// SchemasCreated is the serial number of the newest schema.
	SchemasCreated uint32
	// RaisedTo is the cluster's level as it is stored. Read it with Level.
	RaisedTo level.Level `msgpack:",omitempty"`
}

// Empty returns the table before its first delta.
func Empty() *Table { return &Table{partitions: new(index.Index)} }

// Hosts returns every host, by id, the removed ones too.
func (t *Table) Hosts() []Host { return t.hosts }

// Host returns the host with an id.
func (t *Table) Host(id kv.HostID) (Host, bool) {
	if i, ok := slices.BinarySearchFunc(t.hosts, id, hostOrder); ok {
		return t.hosts[i], true
	}
	return Host{}, false
}

// HostWithNonce returns the host whose directory has a nonce.
func (t *Table) HostWithNonce(nonce Nonce) (Host, bool) {
	if i := slices.IndexFunc(t.hosts, func(h Host) bool { return h.Nonce == nonce }); i >= 0 {
		return t.hosts[i], true
	}
	return Host{}, false
}

// Bars reports whether a host has been removed. That includes a host that the table lacks
// although it has higher ids: such a host was known only to a zero partition that has been lost.
func (t *Table) Bars(id kv.HostID) bool {
	host, known := t.Host(id)
	skipped := !known && len(t.hosts) > 0 && id < t.hosts[len(t.hosts)-1].ID
	return host.State == Removed || skipped
}

// With returns the table with more schemas, which have no partitions, at the same version.
func (t *Table) With(schemas []Schema) *Table {
	next := *t
	next.schemas = upsert(t.schemas, schemas, func(a, b Schema) int { return schemaOrder(a, b.ID) })
	return &next
}

// Without returns the table that a recovery begins with: it bars the lost hosts,
// and its counters skip past every id that only the lost hosts may have known of.
func (t *Table) Without(lost []kv.HostID, leap uint64) *Table {
	next := *t
	next.Version += leap
	next.SchemasCreated += unknownLeap
	next.hosts = slices.Clone(t.hosts)
	for i, host := range next.hosts {
		if slices.Contains(lost, host.ID) {
			next.hosts[i].State = Removed
		}
	}
	next.hosts = append(next.hosts, Host{ID: t.hosts[len(t.hosts)-1].ID + unknownLeap, State: Removed})
	return &next
}

// unknownLeap is how far Without advances the counters. It is more hosts or schemas than
// can have been created without any surviving host hearing of them.
const unknownLeap = 100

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

// Dropped reports whether the schema once existed and is gone. Unlike everything else
// in a table, that fact cannot become stale.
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

// PartitionOf returns the partition that holds key.
func (t *Table) PartitionOf(key []byte) (Partition, bool) {
	for partition := range t.Partitions(kv.Range{Start: key, End: kv.After(key)}) {
		return partition, true
	}
	return Partition{}, false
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
