package index

import (
	"bytes"
	"runtime"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestZeroIndexIsEmpty(t *testing.T) {
	checkIndex(t, new(Index), nil)
	checkIndex(t, roundTrip(t, new(Index)), nil)
}

func TestBuildMatchesModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := model{}.update(nil, append(drawEntries(t), drawEntries(t)...))
		var buffer []byte
		x := Build(7, func(yield func(Entry) bool) {
			for _, e := range m {
				buffer = append(buffer[:0], e.ID...)
				if !yield(Entry{buffer, e.Group}) {
					return
				}
			}
		})
		clear(buffer)
		checkIndex(t, x, m)
		for _, e := range drawEntries(t) {
			checkKey(t, x, m, e.ID)
		}
		for first := range subStores {
			if v := x.Version(byte(first)); v != 7 {
				t.Fatalf("sub-store %d has version %d", first, v)
			}
		}
	})
}

func TestBuildPanicsOnBadIDs(t *testing.T) {
	for name, m := range map[string]model{
		"repeated":          {{ID: []byte("a")}, {ID: []byte("a")}},
		"descending":        {{ID: []byte("ab")}, {ID: []byte("aa")}},
		"prefix last":       {{ID: []byte("ab")}, {ID: []byte("a")}},
		"across sub-stores": {{ID: []byte("b")}, {ID: []byte("a")}},
		"too long":          {{ID: make([]byte, maxIDBytes+1)}},
	} {
		t.Run(name, func(t *testing.T) {
			defer func() {
				if recover() == nil {
					t.Error("Build did not panic")
				}
			}()
			m.build(1)
		})
	}
}

func TestEveryIDIsFoundThroughATallSpine(t *testing.T) {
	for _, m := range []model{randomModel(1, 3000, tiedID), splitModel(5000, 1), pathModel(1000)} {
		x := m.buildThin(1)
		for _, e := range m {
			for _, key := range around(e.ID) {
				checkFloor(t, m, key, x.Floor, x.Group)
			}
		}
	}
}

func TestWithVersions(t *testing.T) {
	m := randomModel(1, 100, awkwardID)
	x := m.build(1)
	want := [256]uint64{0: 5, 255: 1 << 63}
	y := x.WithVersions(want)
	if y.versions != want || x.Version(0) != 1 {
		t.Errorf("versions are %v, and were %v", y.versions, x.versions)
	}
	checkIndex(t, y, m)
}

func TestGroupDoesNotAllocate(t *testing.T) {
	m := randomModel(1, 3000, tiedID).update(nil, pathModel(3000))
	x := m.buildThin(20)
	p, _, _ := x.PageFor(m[100].ID)
	allocations := testing.AllocsPerRun(3, func() {
		for _, e := range m {
			var key [64]byte // must not escape
			n := copy(key[:], e.ID)
			x.Group(key[:n])
			x.Group(key[:n+1])
			p.Group(key[:n])
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestThirtyThreeMillionIDsFitIn160MB(t *testing.T) {
	const share, budget = 330, 160_000_000
	m := splitModel(33_000_000/share, share)
	// Pages that have just split are the emptiest that a growing table has.
	for name, x := range map[string]*Index{"full": m.build(1), "just split": m.buildThin(maxPageIDs / 2)} {
		if size := x.totals().heldBytes * share; size > budget {
			t.Errorf("%s pages would take %d bytes", name, size)
		}
	}
}

func TestSizeIsTheMemoryHeld(t *testing.T) {
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // the first only moves pools to their victim caches
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	m := splitModel(200_000, 1)
	before := heap()
	x := m.build(1)
	if held, size := heap()-before, x.totals().heldBytes; held < size*95/100 || held > size*105/100 {
		t.Errorf("the size is %d, but the heap grew by %d", size, held)
	}
	runtime.KeepAlive(m)
}

func TestLongSharedPrefixIsStoredOnce(t *testing.T) {
	var m model
	for i := range 256 {
		m = append(m, Entry{ID: slices.Concat(bytes.Repeat([]byte{'a'}, maxIDBytes-1), []byte{byte(i)})})
	}
	if held := m.build(1).totals().heldBytes; held > 2*maxIDBytes {
		t.Errorf("%d bytes", held)
	}
}

func (x *Index) totals() (sum totals) {
	for _, s := range &x.spines {
		if s != nil {
			sum.add(s.totals)
		}
	}
	return sum
}
