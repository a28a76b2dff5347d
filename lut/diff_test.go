package lut_test

import (
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

func numberedID(n int) []byte {
	return lut.NthSchema(1).Key(binary.BigEndian.AppendUint32(nil, uint32(n)))
}

// numberedTable has partitions at the even numbers, on group 0.
func numberedTable(t fataler, partitions int) *lut.Table {
	d := &lut.Delta{Head: lut.Head{Version: 1}, Groups: []lut.Group{{ID: 0, Hosts: []kv.HostID{1}}, {ID: 1, Hosts: []kv.HostID{2}}}}
	for n := range partitions {
		d.Assign = append(d.Assign, lut.Assignment{ID: numberedID(2 * n)})
	}
	table, err := lut.Empty().Apply(d)
	if err != nil {
		t.Fatal(err)
	}
	return table
}

func groupsByID(table *lut.Table) map[string]lut.GroupID {
	groups := map[string]lut.GroupID{}
	for p := range table.Partitions(kv.Range{}) {
		groups[string(p.Range.Start)] = p.Group
	}
	return groups
}

func TestADiffLeadsFromOneTableToTheOther(t *testing.T) {
	const partitions = 3000
	older := numberedTable(t, partitions)
	rapid.Check(t, func(t *rapid.T) {
		newer := older
		number := rapid.IntRange(0, 2*partitions)
		for range rapid.IntRange(0, 4).Draw(t, "deltas") {
			d := &lut.Delta{Head: lut.Head{Version: newer.Version + 1}}
			from := number.Draw(t, "first removed")
			for n := range rapid.IntRange(0, 2000).Draw(t, "removed") {
				d.Remove = append(d.Remove, numberedID(from+n))
			}
			for _, n := range rapid.SliceOfN(number, 0, 5).Draw(t, "assigned") {
				d.Assign = append(d.Assign, lut.Assignment{ID: numberedID(n), Group: lut.GroupID(n / 2 % 2)})
			}
			newer = next(t, newer, d)
		}
		if rapid.Bool().Draw(t, "fetched whole") {
			newer = reencode(t, newer)
		}
		before := groupsByID(older)
		groups := maps.Clone(before)
		for change := range newer.Diff(older) {
			id := string(change.ID)
			group, had := before[id]
			_, has := groups[id]
			if change.Added == has || change.Added == (had && group == change.Group) {
				t.Fatalf("%+v is no change", change)
			}
			delete(groups, id)
			if change.Added {
				groups[id] = change.Group
			}
		}
		if !maps.Equal(groups, groupsByID(newer)) {
			t.Fatal("the changes lead to another table")
		}
	})
}

func TestADiffShowsAMoveThatKeepsItsGroupID(t *testing.T) {
	onlyUser := []lut.Assignment{{ID: numberedID(4), Group: 1}}
	older := next(t, numberedTable(t, 5), &lut.Delta{Head: lut.Head{Version: 2}, Assign: onlyUser})
	newer := next(t, older, &lut.Delta{Head: lut.Head{Version: 3}, Assign: onlyUser, Groups: []lut.Group{{ID: 1, Hosts: []kv.HostID{3}}}})
	got := slices.Collect(newer.Diff(older))
	want := []lut.Change{{Assignment: onlyUser[0]}, {Assignment: onlyUser[0], Added: true}}
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Fatalf("the changes are %v", got)
	}
}

// Each id that is read from a page is one allocation.
func TestADiffReadsOnlyThePagesThatChanged(t *testing.T) {
	idsRead := func(partitions int) float64 {
		older := numberedTable(t, partitions)
		newer := next(t, older, &lut.Delta{Head: lut.Head{Version: 2}, Assign: []lut.Assignment{{ID: numberedID(partitions + 1)}}})
		return testing.AllocsPerRun(1, func() {
			if changes := slices.Collect(newer.Diff(older)); len(changes) != 1 {
				t.Fatalf("the changes are %v", changes)
			}
		})
	}
	if few, many := idsRead(10_000), idsRead(100_000); many > 1.5*few {
		t.Fatalf("it reads %v ids, and %v at ten times the size", few, many)
	}
}
