package lut

import (
	"bytes"
	"iter"
	"slices"

	"github.com/caracal-kv/caracal/lut/internal/index"
)

// Change is an assignment that one of two tables has, and the other lacks.
type Change struct {
	Assignment
	// Added says that the newer table has the assignment. Otherwise the older table has it, and
	// its group id is the older table's.
	Added bool
}

// Diff yields the changes from an older table to t, in the order of the partitions' ids. A partition
// that has changed its hosts is first removed, and then added. A partition that has only changed
// where it ends is not yielded.
//
// If deltas have made t from older, the cost follows the pages that those deltas have touched. The
// other pages cannot hide a change, because a group id gets new hosts only while no partition has it.
func (t *Table) Diff(older *Table) iter.Seq[Change] {
	return func(yield func(Change) bool) {
		if t.partitions == older.partitions {
			return
		}
		nextOld, stop := iter.Pull(older.partitions.Unshared(t.partitions))
		defer stop()
		old, hasOld := nextOld()
		for entry := range t.partitions.Unshared(older.partitions) {
			unchanged := false
			for hasOld && bytes.Compare(old.ID, entry.ID) <= 0 {
				group := GroupID(old.Group)
				unchanged = bytes.Equal(old.ID, entry.ID) && old.Group == entry.Group && slices.Equal(older.Group(group), t.Group(group))
				if !unchanged && !yield(Change{Assignment: assignmentOf(old)}) {
					return
				}
				old, hasOld = nextOld()
			}
			if !unchanged && !yield(Change{Assignment: assignmentOf(entry), Added: true}) {
				return
			}
		}
		for hasOld && yield(Change{Assignment: assignmentOf(old)}) {
			old, hasOld = nextOld()
		}
	}
}

func assignmentOf(e index.Entry) Assignment { return Assignment{ID: e.ID, Group: GroupID(e.Group)} }
