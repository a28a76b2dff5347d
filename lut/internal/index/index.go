package index

import (
	"bytes"
	"iter"
)

const subStores = 256

// An Index is an immutable ordered map from partition id to group. The zero
// value is empty.
type Index struct {
	spines   [subStores]*spine // nil where a sub-store is empty
	versions [subStores]uint64
}

func subStoreOf(id []byte) int {
	if len(id) == 0 {
		return 0
	}
	return int(id[0])
}

// Build returns an index of the entries in which every sub-store, empty or not,
// has the given version. It keeps no Entry.ID. It panics unless the ids ascend
// strictly and have at most 8196 bytes.
func Build(version uint64, sorted iter.Seq[Entry]) *Index {
	x := new(Index)
	for store := range x.versions {
		x.versions[store] = version
	}
	var w pageWriter
	current := 0
	for e := range sorted {
		store := subStoreOf(e.ID)
		if store < current {
			panic("index: ids out of order")
		}
		if store > current {
			x.spines[current] = newSpine(w.finish())
			current = store
		}
		w.add(e.ID, e.Group)
	}
	x.spines[current] = newSpine(w.finish())
	return x
}

// Version returns the version of the sub-store of the ids that start with first.
func (x *Index) Version(first byte) uint64 { return x.versions[first] }

// WithVersions returns an index of the same entries with other versions.
func (x *Index) WithVersions(v [256]uint64) *Index {
	return &Index{spines: x.spines, versions: v}
}

// Group returns the group of the greatest id <= key. It does not allocate.
func (x *Index) Group(key []byte) (group uint32, ok bool) {
	store, ok := x.floorSubStore(key)
	if !ok {
		return 0, false
	}
	return x.spines[store].pageFor(key).Group(key)
}

// Floor returns the greatest id <= key. The ID is the caller's to keep.
func (x *Index) Floor(key []byte) (Entry, bool) {
	store, ok := x.floorSubStore(key)
	if !ok {
		return Entry{}, false
	}
	return x.spines[store].pageFor(key).Floor(key)
}

// From yields the ids from the ceiling of key on. Each ID is the caller's to keep.
func (x *Index) From(key []byte) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		store := subStoreOf(key)
		number := 0
		if s := x.spines[store]; s != nil {
			number = s.numberFor(key)
		}
		for p := range x.pagesFrom(store, number) {
			if !p.yieldFrom(key, yield) {
				return
			}
		}
	}
}

// PageFor returns the page that holds the floor of key, and the first id of the
// next page in any sub-store, or nil if there is none. The page answers for all
// keys from its first id up to end, which is the caller's to keep.
func (x *Index) PageFor(key []byte) (p Page, end []byte, ok bool) {
	store, ok := x.floorSubStore(key)
	if !ok {
		return Page{}, nil, false
	}
	number := x.spines[store].numberFor(key)
	for next := range x.pagesFrom(store, number+1) {
		end = bytes.Clone(next.First())
		break
	}
	return x.spines[store].page(number), end, true
}

// floorSubStore returns the sub-store that holds the floor of key.
func (x *Index) floorSubStore(key []byte) (store int, ok bool) {
	for store = subStoreOf(key); store >= 0; store-- {
		if s := x.spines[store]; s != nil && bytes.Compare(s.first, key) <= 0 {
			return store, true
		}
	}
	return 0, false
}

// pagesFrom yields the pages of a sub-store from the given number on, then those
// of all later sub-stores.
func (x *Index) pagesFrom(store, number int) iter.Seq[Page] {
	return func(yield func(Page) bool) {
		n := number
		for _, s := range x.spines[store:] {
			for ; s != nil && n < s.pageCount; n++ {
				if !yield(s.page(n)) {
					return
				}
			}
			n = 0
		}
	}
}
