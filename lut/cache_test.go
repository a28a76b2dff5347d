package lut_test

import (
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

func nthKey(id lut.SchemaID, n int) []byte {
	if n == 0 {
		return id.Prefix()
	}
	return id.Key(fmt.Appendf(nil, "%06d", n))
}

// withSchema adds a schema whose partitions begin at nthKey, and take turns
// over three new hosts.
func withSchema(t fataler, table *lut.Table, partitions int) *lut.Table {
	d := &lut.Delta{Head: table.Head}
	d.Head.Version++
	d.Head.SchemasCreated++
	id := lut.NthSchema(d.Head.SchemasCreated)
	d.Schemas = []lut.Schema{{ID: id, Name: fmt.Sprint("s", id), State: lut.Serving}}
	for i := range 3 {
		host := kv.HostID(len(table.Hosts()) + 1 + i)
		d.Hosts = append(d.Hosts, lut.Host{ID: host, Address: fmt.Sprint("host:", host)})
		d.Groups = append(d.Groups, lut.Group{ID: lut.GroupID(table.Groups() + i), Hosts: []kv.HostID{host, 1}})
	}
	for n := range partitions {
		d.Assign = append(d.Assign, lut.Assignment{ID: nthKey(id, n), Group: d.Groups[n%3].ID})
	}
	return next(t, table, d)
}

func add(t fataler, cache *lut.Cache, excerpt wire.Excerpt) {
	t.Helper()
	if err := cache.Add(excerpt); err != nil {
		t.Fatal(err)
	}
}

func TestACacheFetchesEachPageOnce(t *testing.T) {
	const partitions = 3000
	table := withSchema(t, next(t, lut.Empty(), founding()), partitions)
	id := lut.NthSchema(1)
	var cache lut.Cache
	fetches := 0
	for i := range 2 * partitions {
		key := nthKey(id, i*1237%partitions)
		if i >= partitions {
			key = kv.After(key)
		}
		if cache.HostsFor(key) == nil {
			fetches++
			add(t, &cache, table.Excerpt(key))
		}
		if got, want := cache.HostsFor(key), table.HostsFor(key); !slices.Equal(got, want) {
			t.Fatalf("the cache sends %q to %v, want %v", key, got, want)
		}
	}
	if fetches < 2 || fetches > partitions/100 {
		t.Errorf("%d pages were fetched", fetches)
	}
}

func TestAnExcerptNamesEachOfItsHostsOnce(t *testing.T) {
	table := withSchema(t, withSchema(t, next(t, lut.Empty(), founding()), 10), 10)
	excerpt := table.Excerpt(nthKey(lut.NthSchema(1), 5))
	if got := fmt.Sprint(excerpt.Version, excerpt.Groups, excerpt.Hosts); got != "2 [{1 [2 1]} {2 [3 1]} {3 [4 1]}] [{4 host:4} {5 host:5} {6 host:6} {7 host:7} {2 host:2} {1 one:1} {3 host:3}]" {
		t.Errorf("got %s", got)
	}
	if err := new(lut.Cache).Add(lut.Empty().Excerpt(nil)); err == nil {
		t.Error("an excerpt without a page was taken")
	}
}

func TestAnOlderPageDoesNotReplaceANewer(t *testing.T) {
	old := withSchema(t, next(t, lut.Empty(), founding()), 10)
	key := nthKey(lut.NthSchema(1), 4)
	head := old.Head
	head.Version++
	moved := next(t, old, &lut.Delta{Head: head, Assign: []lut.Assignment{{ID: key, Group: 0}}})
	var cache lut.Cache
	for _, table := range []*lut.Table{old, moved, old} {
		add(t, &cache, table.Excerpt(key))
	}
	if got := cache.HostsFor(key); !slices.Equal(got, []kv.HostID{1}) {
		t.Errorf("got %v", got)
	}
}

// A cache may be stale. But what it says was once true, and a fetch corrects it.
func TestACacheFollowsAChangingTable(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := newModel()
		m.apply(founding())
		tables := []*lut.Table{next(t, lut.Empty(), founding())}
		var cache lut.Cache
		for range 30 {
			d := m.drawDelta(t)
			m.apply(d)
			table := next(t, tables[len(tables)-1], d)
			tables = append(tables, table)

			key := m.drawKey(t)
			stale := cache.HostsFor(key)
			if stale != nil && !slices.ContainsFunc(tables, func(old *lut.Table) bool { return slices.Equal(old.HostsFor(key), stale) }) {
				t.Fatalf("%x never lay on %v", key, stale)
			}
			add(t, &cache, table.Excerpt(key))
			if got, want := cache.HostsFor(key), m.hostsFor(key); want != nil && !slices.Equal(got, want) {
				t.Fatalf("after a fetch %x lies on %v, want %v", key, got, want)
			}
		}
	})
}
