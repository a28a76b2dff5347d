package watch

import (
	"bytes"
	"slices"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// scanKind says what a span must be scanned for before it can follow the change buffer.
type scanKind uint8

const (
	noScan scanKind = iota
	// scanChanges finds the puts and the deletes since the span's version.
	scanChanges
	// scanContents finds every record, for a caller that has none.
	scanContents
	// scanEverything finds every record, and the deletes since the span's version. It is for a watch
	// that resumes during the contents, whose caller may have some of the records.
	scanEverything
)

// condition returns the op.Op.Condition by which a CatchUp asks for this kind of scan.
func (k scanKind) condition() op.Condition {
	switch k {
	case scanContents:
		return op.IfAbsent
	case scanEverything:
		return op.IfPresent
	default:
		return op.Always
	}
}

// span is a stretch of the watched keys that all stand at one version.
type span struct {
	keys kv.Range
	// after is the version up to which the changes have been delivered.
	after kv.Version
	scan  scanKind
	// coalescedUpTo is the partition's clock at the span's last scan for changes. That scan left out the
	// keys whose latest change was not yet resolved. So a change up to this version may follow others
	// to the same key that the caller has not been given.
	coalescedUpTo kv.Version
	// beforeScan is the version at which the span stood before that scan.
	beforeScan kv.Version
	// begun says that the span's partition has had this watcher's Watch.
	begun bool
	// bulky says that the span's next change needs a large answer.
	bulky bool
	// partition is the first key of the partition in which the span is believed to lie.
	partition []byte
	// request is the request under way for the span, or nil.
	request *request
}

func (s *span) needsWatch() bool { return !s.begun }
func (s *span) needsScan() bool  { return s.scan != noScan }

// resumeFrom returns the version for a cursor. A watch that resumed between a scan and coalescedUpTo
// would not know that the scan has left keys out, so until then cursors lead to the scan again.
func (s *span) resumeFrom() kv.Version {
	if s.after < s.coalescedUpTo {
		return s.beforeScan
	}
	return s.after
}

// canJoin reports whether one span can stand for s and its neighbour.
func (s *span) canJoin(next *span) bool {
	samePosition := s.after == next.after && s.scan == next.scan && s.begun == next.begun
	return samePosition && s.request == nil && next.request == nil
}

func (w *watcher) anySpan(is func(*span) bool) bool {
	for i := range w.spans {
		if is(&w.spans[i]) {
			return true
		}
	}
	return false
}

// find returns the index of the span that has key, or len(w.spans) for a key beyond the last span.
func (w *watcher) find(key []byte) int {
	i, _ := slices.BinarySearchFunc(w.spans, key, func(s span, key []byte) int {
		if bytes.Compare(s.keys.End, key) <= 0 {
			return -1
		}
		return 1
	})
	return i
}

// divide makes a span end where an answer ends, and notes in which partitions the request's spans lie.
// The answer then covers exactly w.spans[from:to].
func (w *watcher) divide(from int, r *request) (to int) {
	end := r.End
	if len(r.Resume) > 0 {
		end = bytes.Clone(r.Resume)
	}
	to = w.find(end)
	if to < len(w.spans) && !bytes.Equal(w.spans[to].keys.Start, end) {
		w.spans = slices.Insert(w.spans, to, w.spans[to])
		w.spans[to].keys.End = end
		w.spans[to+1].keys.Start = end
		to++
	}
	partition := bytes.Clone(r.Partition)
	for i := from; i < to; i++ {
		w.spans[i].partition = partition
	}
	// After a page of a scan, the rest is most likely in the same partition. Any other answer ends
	// early because its partition does, so the next partition begins there.
	if r.Kind != op.CatchUp {
		partition = end
	}
	for i := to; i < w.find(r.End); i++ {
		w.spans[i].partition = partition
	}
	return to
}

// extendPartitionLeft handles a merge. It notes that the spans before from which lie in the same
// partition as w.spans[from] do so, and cancels their Follows, so that one Follow can serve them all.
// It returns the index of the partition's first span.
func (w *watcher) extendPartitionLeft(from int) int {
	partition := w.spans[from].partition
	for ; from > 0; from-- {
		left := &w.spans[from-1]
		startsInside := bytes.Compare(left.keys.Start, partition) >= 0
		firstAndEndsInside := from == 1 && bytes.Compare(left.keys.End, partition) > 0
		if !startsInside && !firstAndEndsInside {
			break
		}
		left.partition = partition
		if left.request != nil && left.request.Kind == op.Follow {
			w.release(left.request)
		}
	}
	return from
}

// join joins the neighbours among w.spans[from:to] that have come to the same position.
func (w *watcher) join(from, to int) {
	for i := to - 1; i > from; i-- {
		left, right := &w.spans[i-1], &w.spans[i]
		if left.canJoin(right) {
			left.keys.End = right.keys.End
			left.beforeScan = min(left.resumeFrom(), right.resumeFrom())
			left.coalescedUpTo = max(left.coalescedUpTo, right.coalescedUpTo)
			w.spans = slices.Delete(w.spans, i, i+1)
		}
	}
}
