package lut

import (
	"slices"

	"github.com/caracal-kv/caracal/kv"
)

const groupsPerChunk = 256

// groupList maps group ids to hosts. It is immutable, and in chunks, so that a
// change copies one chunk and not every group.
type groupList [][][]kv.HostID

func (l groupList) len() int {
	if len(l) == 0 {
		return 0
	}
	return (len(l)-1)*groupsPerChunk + len(l[len(l)-1])
}

func (l groupList) at(id GroupID) []kv.HostID {
	if int(id) >= l.len() {
		return nil
	}
	return l[id/groupsPerChunk][id%groupsPerChunk]
}

// with returns the list with groups set. A new id must be the next unused one.
func (l groupList) with(groups []Group) (groupList, bool) {
	if len(groups) == 0 {
		return l, true
	}
	l = slices.Clone(l)
	copied := -1
	for _, group := range groups {
		if int(group.ID) > l.len() {
			return nil, false
		}
		chunk := int(group.ID / groupsPerChunk)
		at := int(group.ID % groupsPerChunk)
		if chunk == len(l) {
			l = append(l, nil)
		}
		if chunk != copied {
			l[chunk] = slices.Clone(l[chunk])
			copied = chunk
		}
		if at == len(l[chunk]) {
			l[chunk] = append(l[chunk], nil)
		}
		l[chunk][at] = group.Hosts
	}
	return l, true
}
