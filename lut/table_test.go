package lut_test

import (
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

type fataler interface {
	Helper()
	Fatal(args ...any)
}

// next applies d as a host does: after it has been over the wire.
func next(t fataler, table *lut.Table, d *lut.Delta) *lut.Table {
	t.Helper()
	received, err := codec.Unmarshal[*lut.Delta](codec.Marshal(d))
	if err == nil {
		table, err = table.Apply(received)
	}
	if err != nil {
		t.Fatal(err)
	}
	return table
}

func reencode(t fataler, table *lut.Table) *lut.Table {
	t.Helper()
	encoded, err := table.Encode()
	if err == nil {
		table, err = lut.Decode(encoded)
	}
	if err != nil {
		t.Fatal(err)
	}
	return table
}

func TestTableAgreesWithMaps(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := newModel()
		table := lut.Empty()
		history := map[*lut.Table]listing{}
		apply := func(d *lut.Delta) {
			m.apply(d)
			table = next(t, table, d)
			history[table] = m.listing()
		}
		apply(founding())
		for range rapid.IntRange(1, 30).Draw(t, "deltas") {
			apply(m.drawDelta(t))
			if rapid.Bool().Draw(t, "restart") {
				table = reencode(t, table)
			}
			m.checkLookups(t, table)
		}
		// Checked last, to show that no delta has changed an older table.
		for old, want := range history {
			if got := listingOf(old); !got.equal(want) {
				t.Fatalf("got %+v\nwant %+v", got, want)
			}
		}
	})
}

func (m *model) checkLookups(t *rapid.T, table *lut.Table) {
	key := m.drawKey(t)
	if got, want := table.HostsFor(key), m.hostsFor(key); !slices.Equal(got, want) {
		t.Fatalf("HostsFor(%x) = %v, want %v", key, got, want)
	}
	for _, r := range []kv.Range{{Start: key}, {End: key}, {Start: key, End: m.drawKey(t)}} {
		want := m.partitionsIn(r)
		if got := slices.Collect(table.Partitions(r)); fmt.Sprint(got) != fmt.Sprint(want) {
			t.Fatalf("Partitions(%x) = %x, want %x", r, got, want)
		}
		for range table.Partitions(r) {
			break // the runtime panics if the iterator goes on
		}
	}
	id := lut.SchemaOf(key)
	want, exists := m.schemas[id]
	byID, foundID := table.Schema(id)
	byName, foundName := table.SchemaNamed(fmt.Sprint("s", id))
	if byID != want || byName != want || foundID != exists || foundName != exists {
		t.Fatalf("schema %x is %+v by id and %+v by name, want %+v", id, byID, byName, want)
	}
	if dropped := !exists && id != 0 && id != lut.NthSchema(m.head.SchemasCreated+1); table.Dropped(id) != dropped {
		t.Fatalf("Dropped(%x) is not %v", id, dropped)
	}
	for id := range kv.HostID(8) {
		if got, found := table.Host(id); got != m.hosts[id] || found != (got.ID != 0) {
			t.Fatalf("Host(%d) = %+v, %v", id, got, found)
		}
	}
	// A sub-store may count a delta that left it as it was, but miss none.
	if store := lut.SubStoreOf(key); table.SubStoreVersion(store) < m.changed[store] || table.SubStoreVersion(store) > table.Version {
		t.Fatalf("sub-store %d has version %d, and changed at %d", store, table.SubStoreVersion(store), m.changed[store])
	}
}

func TestApplyRefusesGaps(t *testing.T) {
	table := next(t, lut.Empty(), founding())
	for name, d := range map[string]*lut.Delta{
		"the same version":   {Head: lut.Head{Version: 1}},
		"a skipped version":  {Head: lut.Head{Version: 3}},
		"a skipped group id": {Head: lut.Head{Version: 2}, Groups: []lut.Group{{ID: 2}}},
	} {
		if _, err := table.Apply(d); err == nil {
			t.Errorf("%s was applied", name)
		}
	}
}

func TestTheEmptyTableKnowsNothing(t *testing.T) {
	table := reencode(t, lut.Empty())
	if table.ZeroHosts() != nil || table.Group(0) != nil || table.Dropped(lut.NthSchema(1)) || len(slices.Collect(table.Partitions(kv.Range{}))) > 0 {
		t.Errorf("got %+v", listingOf(table))
	}
}

func TestBuildMakesTheTableThatDeltasMade(t *testing.T) {
	want := withSchema(t, next(t, lut.Empty(), founding()), 2000)
	l := listingOf(want)
	lists := lut.Lists{Head: l.Head, Hosts: l.Hosts, Schemas: l.Schemas}
	for id, hosts := range l.Groups {
		lists.Groups = append(lists.Groups, lut.Group{ID: lut.GroupID(id), Hosts: hosts})
	}
	var partitions []lut.Assignment
	for p := range want.Partitions(kv.Range{}) {
		partitions = append(partitions, lut.Assignment{ID: p.Range.Start, Group: p.Group})
	}
	got, err := lut.Build(lists, slices.Values(partitions), [256]uint64{7: 2})
	if err != nil || !listingOf(got).equal(l) || reencode(t, got).SubStoreVersion(7) != 2 {
		t.Errorf("the tables differ: %v", err)
	}
}

func TestDecodeRefusesAnotherFormatAndEveryPrefix(t *testing.T) {
	encoded, err := withSchema(t, next(t, lut.Empty(), founding()), 3).Encode()
	if err != nil {
		t.Fatal(err)
	}
	for size := range encoded {
		if _, err := lut.Decode(encoded[:size]); err == nil {
			t.Errorf("the first %d of %d bytes are a table", size, len(encoded))
		}
	}
	encoded[0]++
	if _, err := lut.Decode(encoded); err == nil {
		t.Error("a later format was read")
	}
}

func FuzzDecode(f *testing.F) {
	encoded, err := withSchema(f, next(f, lut.Empty(), founding()), 3).Encode()
	if err != nil {
		f.Fatal(err)
	}
	f.Add(encoded)
	f.Fuzz(func(t *testing.T, input []byte) {
		if table, err := lut.Decode(input); err == nil {
			table.Excerpt(lut.NthSchema(1).Prefix())
			if fmt.Sprint(listingOf(reencode(t, table))) != fmt.Sprint(listingOf(table)) {
				t.Error("the table changes when it is passed on")
			}
		}
	})
}

func TestSchemaIDsKeepSchemasApart(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		serial := rapid.Uint32Range(1, lut.MaxSchemaSerial).Draw(t, "serial")
		id := lut.NthSchema(serial)
		key := userKey.Draw(t, "key")
		whole := id.Key(key)
		if lut.SchemaOf(whole) != id || !id.Keys().Contains(whole) || (id + 1).Keys().Contains(whole) || lut.ZeroRange().Contains(whole) {
			t.Fatalf("the key %x is not in schema %x alone", whole, id)
		}
		if r := (kv.Range{Start: key, End: userKey.Draw(t, "end")}); !lut.UserRange(id.Range(r)).Equal(r) {
			t.Fatalf("%x comes back as %x", r, lut.UserRange(id.Range(r)))
		}
		table := next(t, lut.Empty(), &lut.Delta{Head: lut.Head{Version: 1, SchemasCreated: serial}})
		if !table.Dropped(id) || table.Dropped(lut.NthSchema(serial+1)) {
			t.Fatal("a dropped schema is not told from the next one")
		}
	})
}

func TestDescriptorFindsMembersAndCountsAMajority(t *testing.T) {
	d := lut.NewDescriptor(2, lut.NthSchema(1).Keys(), []kv.HostID{9, 4, 6, 5})
	onHost, _ := d.On(4)
	byReplica, _ := d.Member(onHost.Replica)
	_, onOtherHost := d.On(1)
	_, unborn := d.Member(d.NextReplica)
	if byReplica.Host != 4 || onOtherHost || unborn || d.Schema() != lut.NthSchema(1) || !slices.Equal(d.Hosts(), []kv.HostID{9, 4, 6, 5}) {
		t.Errorf("got %+v", d)
	}
	if d.Quorum(func(m lut.Member) bool { return m.Host > 5 }) || !d.Quorum(func(m lut.Member) bool { return m.Host > 4 }) {
		t.Error("a quorum of four is not three")
	}
}
