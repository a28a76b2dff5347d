package index

import (
	"bytes"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// drawRemovals draws a run of ids with a few or no survivors, so that pages and
// spine nodes dwindle or vanish, and some ids that may be absent.
func drawRemovals(t *rapid.T, m model) [][]byte {
	r := newRand(rapid.Uint64().Draw(t, "seed"))
	lo := r.IntN(len(m) + 1)
	hi := lo + r.IntN(len(m)-lo+1)
	spare := rapid.SampledFrom([]int{1, 2, 10, 1 << 30}).Draw(t, "spare one in")
	ids := slices.DeleteFunc(m[lo:hi].ids(), func([]byte) bool { return r.IntN(spare) == 0 })
	for range r.IntN(3) {
		ids = append(ids, awkwardID(r))
	}
	r.Shuffle(len(ids), func(i, j int) { ids[i], ids[j] = ids[j], ids[i] })
	return ids
}

func TestUpdatesMatchModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := model{}.update(nil, drawEntries(t))
		x := m.build(0)
		if rapid.Bool().Draw(t, "thin") {
			x = m.buildThin(2)
		}
		var versions [256]uint64
		snapshots := map[*Index][]byte{}
		for step := range rapid.Uint64Range(1, 6).Draw(t, "steps") {
			snapshots[x] = encode(t, x)
			remove := drawRemovals(t, m)
			set := drawEntries(t)
			x = x.Update(step+1, remove, set)
			m = m.update(remove, set)
			for _, id := range append(remove, model(set).ids()...) {
				versions[subStoreOf(id)] = step + 1
			}
			for _, e := range set {
				clear(e.ID)
			}
			if x.versions != versions {
				t.Fatalf("versions are %v; want %v", x.versions, versions)
			}
			checkIndex(t, x, m)
		}
		checkIndex(t, roundTrip(t, x), m)
		for old, want := range snapshots {
			if !bytes.Equal(encode(t, old), want) {
				t.Fatal("an old snapshot changed")
			}
		}
	})
}

func TestUpdateRemovesThenSets(t *testing.T) {
	a := []byte("a")
	x := new(Index).Update(1, [][]byte{a, a}, []Entry{{a, 1}, {nil, 3}, {a, 2}})
	checkIndex(t, x, model{{nil, 3}, {a, 2}})
}

func TestPagesSplitAndMerge(t *testing.T) {
	for name, m := range map[string]model{
		"by count": splitModel(4*maxPageIDs, 1),
		"by bytes": heavyModel(64),
	} {
		t.Run(name, func(t *testing.T) {
			x := new(Index)
			order := newRand(1).Perm(len(m))
			for _, i := range order {
				x = x.Update(1, nil, m[i:i+1])
			}
			checkIndex(t, x, m)
			if pages := x.totals().pageCount; pages < 4 || pages > 8 {
				t.Errorf("four pages' worth of ids take %d pages", pages)
			}
			var removed [][]byte
			for _, i := range order[len(m)/16:] {
				removed = append(removed, m[i].ID)
				x = x.Update(2, [][]byte{m[i].ID}, nil)
			}
			checkIndex(t, x, m.update(removed, nil))
			if pages := x.totals().pageCount; pages > 2 {
				t.Errorf("a quarter of a page's worth takes %d pages", pages)
			}
		})
	}
}

// heavyModel has ids of which 16 fill a page.
func heavyModel(n int) model {
	m := splitModel(n, 1)
	for i := range m {
		m[i].ID = append(m[i].ID, make([]byte, maxPageWeight/15-8)...)
	}
	return m
}

func TestSpineGrowsAndShrinks(t *testing.T) {
	var pages []Page
	m := splitModel(3*maxFanout*maxFanout, 1)
	for i := range m {
		pages = append(pages, m[i:i+1].page())
	}
	r := newRand(1)
	same := func(a, b Page) bool { return &a.b[0] == &b.b[0] }
	s := newSpine(pages[:1])
	want := pages[:1]
	check := func() (height int) {
		got := slices.Collect((&Index{spines: [subStores]*spine{s}}).pagesFrom(0, 0))
		if !slices.EqualFunc(got, want, same) {
			t.Fatalf("the spine's %d pages are not the %d expected", len(got), len(want))
		}
		return checkSpine(t, s, true)
	}
	for n := len(want); n < len(pages); n = len(want) {
		want = pages[:min(len(pages), n+1+r.IntN(n))]
		s = s.splice([]edit{{n - 1, want[n-1:]}})
		check()
	}
	if height := check(); height != 3 {
		t.Fatalf("the spine grew to height %d", height)
	}
	tall := s
	for range 10 {
		for s, want = tall, pages; len(want) > 1; check() {
			lo := r.IntN(len(want)) >> r.IntN(12)
			hi := len(want) - r.IntN(len(want)-lo)>>r.IntN(12)
			survivor := r.IntN(len(want))
			spare := 2 << r.IntN(13)
			var edits []edit
			var kept []Page
			for i, p := range want {
				if i >= lo && i < hi && i != survivor && r.IntN(spare) != 0 {
					edits = append(edits, edit{number: i})
				} else {
					kept = append(kept, p)
				}
			}
			s = s.splice(edits)
			want = kept
		}
		if s.splice([]edit{{number: 0}}) != nil {
			t.Fatal("a spine without pages remains")
		}
	}
}

// parts returns the identities of the pages and spine nodes of x.
func parts(x *Index) (pages map[*byte]bool, nodes map[*spine]bool) {
	pages = map[*byte]bool{}
	nodes = map[*spine]bool{}
	for queue := slices.Clone(x.spines[:]); len(queue) > 0; queue = queue[1:] {
		if s := queue[0]; s != nil {
			nodes[s] = true
			queue = append(queue, s.children...)
			for _, p := range s.pages {
				pages[&p.b[0]] = true
			}
		}
	}
	return pages, nodes
}

func TestUpdateSharesAllThatItDoesNotTouch(t *testing.T) {
	m := append(splitModel(100*maxPageIDs, 1), Entry{ID: []byte("other sub-store")})
	x := m.build(1)
	oldPages, oldNodes := parts(x)
	id := m[len(m)/3].ID
	for name, c := range map[string]struct {
		remove                 [][]byte
		set                    []Entry
		lost, made, madeSpines int
	}{
		"nothing":   {},
		"move":      {nil, []Entry{{id, 1}}, 1, 1, 2},
		"remove":    {[][]byte{id}, nil, 1, 1, 2},
		"split":     {nil, []Entry{{slices.Concat(id, []byte{0}), 1}}, 1, 2, 2},
		"merge":     {m[:maxPageIDs-1].ids(), nil, 2, 2, 2},
		"drop":      {m[:maxPageIDs].ids(), nil, 1, 0, 2},
		"both ends": {nil, []Entry{m[0], m[1], m[len(m)-2]}, 2, 2, 3},
	} {
		pages, nodes := parts(x.Update(2, c.remove, c.set))
		made, madeSpines := 0, 0
		for p := range pages {
			if !oldPages[p] {
				made++
			}
		}
		for s := range nodes {
			if !oldNodes[s] {
				madeSpines++
			}
		}
		if lost := len(oldPages) + made - len(pages); lost != c.lost || made != c.made || madeSpines != c.madeSpines {
			t.Errorf("%s replaced %d pages by %d and made %d spine nodes; want %d, %d and %d",
				name, lost, made, madeSpines, c.lost, c.made, c.madeSpines)
		}
	}
}
