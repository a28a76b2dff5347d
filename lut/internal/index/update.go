package index

import (
	"bytes"
	"cmp"
	"slices"
	"sort"
)

// A change sets or removes one id.
type change struct {
	Entry
	remove bool
	order  int // of the changes to one id, the highest wins
}

// Update returns x without the ids in remove and then with the entries in set.
// Neither need be sorted; of two entries for one id the later wins. Every
// sub-store that either names takes the given version, even if it ends up as it
// was. Update neither keeps nor changes its arguments. It panics if it is to set
// an id of more than 8196 bytes.
func (x *Index) Update(version uint64, remove [][]byte, set []Entry) *Index {
	next := *x
	for changes := sortChanges(remove, set); len(changes) > 0; {
		store := subStoreOf(changes[0].ID)
		n := sort.Search(len(changes), func(i int) bool { return subStoreOf(changes[i].ID) > store })
		next.spines[store] = updateSubStore(x.spines[store], changes[:n])
		next.versions[store] = version
		changes = changes[n:]
	}
	return &next
}

// sortChanges returns the last change to each id, in the order of the ids.
func sortChanges(remove [][]byte, set []Entry) []change {
	changes := make([]change, 0, len(remove)+len(set))
	for _, id := range remove {
		changes = append(changes, change{Entry: Entry{ID: id}, remove: true, order: -1})
	}
	for i, e := range set {
		changes = append(changes, change{Entry: e, order: i})
	}
	slices.SortFunc(changes, func(a, b change) int {
		return cmp.Or(bytes.Compare(a.ID, b.ID), cmp.Compare(b.order, a.order))
	})
	return slices.CompactFunc(changes, func(a, b change) bool { return bytes.Equal(a.ID, b.ID) })
}

// updateSubStore rewrites each page that the changes touch, once, and then the
// spine above them, once.
func updateSubStore(s *spine, changes []change) *spine {
	var w pageWriter
	if s == nil {
		w.addChanges(changes)
		return newSpine(w.finish())
	}
	var edits []edit
	for len(changes) > 0 {
		// What is left of a page runs on into the next until it is enough for one.
		for number := s.numberFor(changes[0].ID); ; number++ {
			n := len(changes)
			last := number == s.pageCount-1
			if !last {
				end := s.page(number + 1).First()
				n = sort.Search(n, func(i int) bool { return bytes.Compare(changes[i].ID, end) >= 0 })
			}
			w.addPage(s.page(number), changes[:n])
			changes = changes[n:]
			if last || !w.underfull() {
				edits = append(edits, edit{number, w.finish()})
				break
			}
			edits = append(edits, edit{number: number})
		}
	}
	return s.splice(edits)
}

// addPage adds the entries of p as the changes leave them.
func (w *pageWriter) addPage(p Page, changes []change) {
	w.pending = slices.Grow(w.pending, min(p.len()+len(changes), 2*maxPageIDs))
	p.ascend(nil, func(id []byte, group uint32) bool {
		n := 0
		for n < len(changes) && bytes.Compare(changes[n].ID, id) <= 0 {
			n++
		}
		w.addChanges(changes[:n])
		if n == 0 || !bytes.Equal(changes[n-1].ID, id) {
			w.add(id, group)
		}
		changes = changes[n:]
		return true
	})
	w.addChanges(changes)
}

func (w *pageWriter) addChanges(changes []change) {
	for _, c := range changes {
		if !c.remove {
			w.add(c.ID, c.Group)
		}
	}
}
