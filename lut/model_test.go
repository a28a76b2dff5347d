package lut_test

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// model is a table in plain maps.
type model struct {
	head       lut.Head
	hosts      map[kv.HostID]lut.Host
	groups     [][]kv.HostID
	schemas    map[lut.SchemaID]lut.Schema
	partitions map[string]lut.GroupID
	changed    [256]uint64
}

// Keys are drawn from few bytes, so that they often meet.
var userKey = rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 0xff}), 0, 3)

// founding is the first delta: one host, which holds the zero partition.
func founding() *lut.Delta {
	return &lut.Delta{
		Head:   lut.Head{Cluster: "c", Version: 1, Settings: lut.DefaultSettings()},
		Hosts:  []lut.Host{{ID: 1, Address: "one:1"}},
		Groups: []lut.Group{{ID: 0, Hosts: []kv.HostID{1}}},
		Assign: []lut.Assignment{{ID: nil, Group: 0}},
	}
}

func newModel() *model {
	return &model{hosts: map[kv.HostID]lut.Host{}, schemas: map[lut.SchemaID]lut.Schema{}, partitions: map[string]lut.GroupID{}}
}

func (m *model) apply(d *lut.Delta) {
	m.head = d.Head
	for _, host := range d.Hosts {
		m.hosts[host.ID] = host
	}
	for _, group := range d.Groups {
		if int(group.ID) == len(m.groups) {
			m.groups = append(m.groups, nil)
		}
		m.groups[group.ID] = group.Hosts
	}
	for _, schema := range d.Schemas {
		m.schemas[schema.ID] = schema
	}
	for id := range m.partitions {
		if slices.Contains(d.Drop, lut.SchemaOf([]byte(id))) || slices.ContainsFunc(d.Remove, func(gone []byte) bool { return string(gone) == id }) {
			delete(m.partitions, id)
			m.changed[lut.SubStoreOf([]byte(id))] = d.Head.Version
		}
	}
	for _, id := range d.Drop {
		delete(m.schemas, id)
	}
	for _, a := range d.Assign {
		m.partitions[string(a.ID)] = a.Group
		m.changed[lut.SubStoreOf(a.ID)] = d.Head.Version
	}
}

// drawDelta returns a change that the zero partition might make next.
func (m *model) drawDelta(t *rapid.T) *lut.Delta {
	d := &lut.Delta{Head: m.head}
	d.Head.Version++
	group := rapid.Map(rapid.IntRange(0, len(m.groups)-1), func(i int) lut.GroupID { return lut.GroupID(i) })
	host := rapid.SampledFrom(slices.Sorted(maps.Keys(m.hosts)))
	change := rapid.SampledFrom([]string{"host", "groups", "create", "split", "merge", "drop"}).Draw(t, "change")
	switch {
	case change == "host":
		id := kv.HostID(rapid.IntRange(1, 6).Draw(t, "host"))
		d.Hosts = []lut.Host{{ID: id, Nonce: lut.Nonce{byte(id)}, Address: fmt.Sprint("host:", d.Head.Version)}}
	case change == "groups":
		hosts := rapid.SliceOfNDistinct(host, 1, -1, rapid.ID).Draw(t, "hosts")
		d.Groups = []lut.Group{{ID: group.Draw(t, "replaced"), Hosts: hosts}}
		// So many fill more than one of the list's chunks.
		for i := range rapid.SampledFrom([]int{0, 1, 130}).Draw(t, "added") {
			d.Groups = append(d.Groups, lut.Group{ID: lut.GroupID(len(m.groups) + i), Hosts: hosts[i%len(hosts):]})
		}
	case change == "create" || len(m.schemas) == 0:
		// Serial numbers are passed over, as if dropped, to vary the prefixes.
		d.Head.SchemasCreated += rapid.Uint32Range(1, 233).Draw(t, "serials")
		id := lut.NthSchema(d.Head.SchemasCreated)
		d.Schemas = []lut.Schema{{ID: id, Name: fmt.Sprint("s", id), State: lut.Serving}}
		d.Assign = []lut.Assignment{{ID: id.Prefix(), Group: group.Draw(t, "group")}}
	default:
		id := rapid.SampledFrom(slices.Sorted(maps.Keys(m.schemas))).Draw(t, "schema")
		for _, key := range rapid.SliceOfNDistinct(userKey, 1, 4, func(b []byte) string { return string(b) }).Draw(t, "keys") {
			if change == "split" {
				d.Assign = append(d.Assign, lut.Assignment{ID: id.Key(key), Group: group.Draw(t, "group")})
			} else if change == "merge" && len(key) > 0 {
				d.Remove = append(d.Remove, id.Key(key))
			}
		}
		if change == "drop" {
			d.Drop = []lut.SchemaID{id}
		}
	}
	return d
}

// drawKey returns a key of a schema that exists, has existed or may yet.
func (m *model) drawKey(t *rapid.T) []byte {
	ids := append(slices.Sorted(maps.Keys(m.schemas)), 0, lut.NthSchema(m.head.SchemasCreated), lut.NthSchema(m.head.SchemasCreated+1))
	return rapid.SampledFrom(ids).Draw(t, "schema").Key(userKey.Draw(t, "key"))
}

func (m *model) partitionsIn(r kv.Range) (found []lut.Partition) {
	ids := slices.Sorted(maps.Keys(m.partitions))
	for i, id := range ids {
		schema := lut.SchemaOf([]byte(id))
		keys := kv.Range{Start: []byte(id), End: schema.Keys().End}
		if i+1 < len(ids) && lut.SchemaOf([]byte(ids[i+1])) == schema {
			keys.End = []byte(ids[i+1])
		}
		if keys.Overlaps(r) {
			found = append(found, lut.Partition{Range: keys, Group: m.partitions[id]})
		}
	}
	return found
}

func (m *model) hostsFor(key []byte) []kv.HostID {
	for _, p := range m.partitionsIn(kv.Range{Start: key, End: kv.After(key)}) {
		return m.groups[p.Group]
	}
	return nil
}

// listing is all that a table holds, in a form that can be compared.
type listing struct {
	Head       lut.Head
	Hosts      []lut.Host
	Schemas    []lut.Schema
	Groups     [][]kv.HostID
	Partitions string
}

func (l listing) equal(other listing) bool { return reflect.DeepEqual(l, other) }

func (m *model) listing() listing {
	return listing{
		Head:       m.head,
		Hosts:      slices.SortedFunc(maps.Values(m.hosts), func(a, b lut.Host) int { return cmp.Compare(a.ID, b.ID) }),
		Schemas:    slices.SortedFunc(maps.Values(m.schemas), func(a, b lut.Schema) int { return cmp.Compare(a.ID, b.ID) }),
		Groups:     slices.Clone(m.groups),
		Partitions: fmt.Sprintf("%x", m.partitionsIn(kv.Range{})),
	}
}

func listingOf(table *lut.Table) listing {
	l := listing{
		Head:       table.Head,
		Hosts:      append([]lut.Host(nil), table.Hosts()...),
		Schemas:    append([]lut.Schema(nil), table.Schemas()...),
		Partitions: fmt.Sprintf("%x", slices.Collect(table.Partitions(kv.Range{}))),
	}
	for id := range lut.GroupID(table.Groups()) {
		l.Groups = append(l.Groups, table.Group(id))
	}
	return l
}
