package index

import (
	"encoding/binary"
	"fmt"
	"math/bits"
)

// One measure bounds a page by both bytes and count: an id weighs the bytes it
// adds to the trie, but at least minIDWeight. A page's first id weighs only that
// minimum, so that a long common prefix does not crowd out the ids under it.
const (
	maxPageIDs    = 512
	minIDWeight   = 32
	maxPageWeight = maxPageIDs * minIDWeight
	minPageWeight = maxPageWeight / 4
)

func (it item) weight() int { return max(minIDWeight, len(it.id)-int(it.shared)) }

// A pageWriter cuts ascending entries into pages. It holds back up to two pages'
// worth, so that finish can share them out and leave no runt.
type pageWriter struct {
	pages   []Page
	pending []item
	weight  int    // of pending[1:]
	arena   []byte // holds the pending ids
}

// add copies id, which must be above the one before.
func (w *pageWriter) add(id []byte, group uint32) {
	if len(id) > maxIDBytes {
		panic(fmt.Sprintf("index: an id of %d bytes", len(id)))
	}
	it := item{id: w.keep(id), group: group}
	if len(w.pending) > 0 {
		previous := w.pending[len(w.pending)-1].id
		shared := commonPrefix(previous, id)
		if shared == len(id) || shared < len(previous) && id[shared] < previous[shared] {
			panic(fmt.Sprintf("index: id %x follows %x", id, previous))
		}
		it.shared = int32(shared)
		w.weight += it.weight()
	}
	w.pending = append(w.pending, it)
	if w.pendingWeight() > 2*maxPageWeight {
		w.cut(maxPageWeight)
	}
}

func (w *pageWriter) keep(id []byte) []byte {
	if cap(w.arena)-len(w.arena) < len(id) {
		w.arena = make([]byte, 0, max(4096, 4*len(id)))
	}
	w.arena = append(w.arena, id...)
	return w.arena[len(w.arena)-len(id):]
}

func (w *pageWriter) pendingWeight() int { return minIDWeight + w.weight }

// underfull reports whether finishing now would make a page that is too small.
func (w *pageWriter) underfull() bool {
	return len(w.pending) > 0 && w.pendingWeight() < minPageWeight
}

// cut makes a page of about the target weight from the first pending items.
func (w *pageWriter) cut(target int) {
	n, weight := 1, minIDWeight
	for ; n < len(w.pending); n++ {
		next := w.pending[n].weight()
		w.weight -= next // it joins this page or becomes the first of the next
		if weight >= target || weight+next > maxPageWeight {
			break
		}
		weight += next
	}
	w.pages = append(w.pages, encodePage(w.pending[:n]))
	w.pending = append(w.pending[:0], w.pending[n:]...)
}

// finish returns the pages of all that was added, and leaves the writer empty.
func (w *pageWriter) finish() []Page {
	for len(w.pending) > 0 {
		count := (w.pendingWeight() + maxPageWeight - 1) / maxPageWeight
		w.cut(w.pendingWeight() / count)
	}
	pages := w.pages
	w.pages = nil
	w.arena = w.arena[:0]
	return pages
}

func commonPrefix(a, b []byte) int {
	n := min(len(a), len(b))
	i := 0
	for ; i+8 <= n; i += 8 {
		if diff := binary.LittleEndian.Uint64(a[i:]) ^ binary.LittleEndian.Uint64(b[i:]); diff != 0 {
			return i + bits.TrailingZeros64(diff)/8
		}
	}
	for i < n && a[i] == b[i] {
		i++
	}
	return i
}
