package vnode

import "github.com/caracal-kv/caracal/lut"

// smallVnodes has the vnodes that the manager should consider for a merge, until it has been told of
// them. It stays empty until a manager asks. The tally's lock guards it.
//
// A vnode is reported when it is small, and is new, has shrunk or has another descriptor. Followers
// report too, so that a leader's failure loses nothing. Each answer has a cursor, which the next
// question repeats. Any other cursor shows a new manager or a lost answer, and all is reported again.
//
// A partition whose first key a user has pinned can only take its right neighbour over, and that
// neighbour is reported itself. So it is left out until it shrinks, and a schema that was created with
// many empty partitions costs the manager nothing.
type smallVnodes struct {
	// bytes is the size under which a vnode is small.
	bytes      int64
	cursor     uint64
	unreported vnodeSet
}

func (s *smallVnodes) offer(v *Vnode) {
	c := &v.counted
	if c.descriptor == nil || c.descriptor.Log == lut.ZeroLog || c.bytes >= s.bytes {
		return
	}
	if c.shrunk || c.descriptor.Boundary != lut.Pinned {
		s.unreported[v] = true
	}
}

func (s *smallVnodes) restart(bytes int64, all []*Vnode) {
	s.bytes = bytes
	s.unreported = vnodeSet{}
	for _, v := range all {
		s.offer(v)
	}
}

// take returns keys in order, so that the manager can survey neighbours together.
func (s *smallVnodes) take(limit int) (keys [][]byte, cursor uint64) {
	for _, v := range s.unreported.inOrder() {
		if len(keys) >= limit {
			break
		}
		keys = append(keys, v.Descriptor().Range.Start)
		delete(s.unreported, v)
	}
	s.cursor++
	return keys, s.cursor
}
