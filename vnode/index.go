package vnode

import (
	"bytes"
	"maps"
	"slices"
	"sync"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication/txn"
)

// index finds a host's vnodes by key and by log.
type index struct {
	// removed has the vnodes that have left the index, until the tally takes them.
	removed vnodeList
	// mu is never held while a Raft group's lock is taken, nor during a transfer.
	mu sync.RWMutex
	// ordered is by first key.
	ordered []*Vnode
	byLog   map[lut.LogID]*Vnode
	// members counts, for each host, the vnodes whose amongNeighbours has a member there.
	members map[kv.HostID]int

	self    kv.HostID
	notices *notices
}

func newIndex(host *shared) *index {
	return &index{byLog: map[lut.LogID]*Vnode{}, members: map[kv.HostID]int{}, self: host.self, notices: host.notices}
}

func (x *index) insert(v *Vnode) {
	x.mu.Lock()
	defer x.mu.Unlock()
	d := v.Descriptor()
	x.ordered = slices.Insert(x.ordered, x.firstAfter(d.Range.Start), v)
	x.byLog[d.Log] = v
	x.countMembers(v, d)
	x.notices.transacting.add(d.Log)
	x.notices.changed.add(d.Log)
}

// delete drops the vnode of a replica, if the index has it.
func (x *index) delete(replica *applied) {
	x.mu.Lock()
	defer x.mu.Unlock()
	log := replica.Descriptor().Log
	v := x.byLog[log]
	if v == nil || &v.machine.applied != replica {
		return
	}
	from, _ := slices.BinarySearchFunc(x.ordered, v, byFirstKey)
	i := from + slices.Index(x.ordered[from:], v)
	x.ordered = slices.Delete(x.ordered, i, i+1)
	delete(x.byLog, log)
	x.countMembers(v, nil)
	x.removed.add(v)
}

// countMembers counts the members of d, which may be nil, in place of those last counted for v.
// mu must be held.
func (x *index) countMembers(v *Vnode, d *lut.Descriptor) {
	add := func(d *lut.Descriptor, sign int) {
		if d == nil {
			return
		}
		for _, member := range d.Members {
			x.members[member.Host] += sign
			if x.members[member.Host] == 0 {
				delete(x.members, member.Host)
			}
		}
	}
	add(d, +1)
	add(v.amongNeighbours, -1)
	v.amongNeighbours = d
}

// firstAfter returns the place of the first vnode that begins after key. mu must be held.
func (x *index) firstAfter(key []byte) int {
	i, found := slices.BinarySearchFunc(x.ordered, key, func(v *Vnode, key []byte) int {
		return bytes.Compare(v.Descriptor().Range.Start, key)
	})
	if found {
		i++
	}
	return i
}

func (x *index) withLog(log lut.LogID) *Vnode {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.byLog[log]
}

func (x *index) has(v *Vnode) bool { return x.withLog(v.Descriptor().Log) == v }

// Len returns the number of vnodes.
func (x *index) Len() int {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return len(x.ordered)
}

// Find returns the vnode that owns key, or nil.
func (x *index) Find(key []byte) *Vnode {
	x.mu.RLock()
	defer x.mu.RUnlock()
	if i := x.firstAfter(key); i > 0 && x.ordered[i-1].Descriptor().Range.Contains(key) {
		return x.ordered[i-1]
	}
	return nil
}

// Within returns, in order, the vnodes that own any of keys.
func (x *index) Within(keys kv.Range) (vnodes []*Vnode) {
	x.mu.RLock()
	defer x.mu.RUnlock()
	first := max(x.firstAfter(keys.Start)-1, 0)
	for _, v := range x.ordered[first:] {
		owned := v.Descriptor().Range
		if owned.Overlaps(keys) {
			vnodes = append(vnodes, v)
		} else if bytes.Compare(owned.Start, keys.Start) > 0 {
			break
		}
	}
	return vnodes
}

// All returns every vnode, in order.
func (x *index) All() []*Vnode {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return slices.Clone(x.ordered)
}

// Neighbours returns, in order, the other hosts that hold a replica of any partition here.
func (x *index) Neighbours() []kv.HostID {
	described := x.notices.described.take()
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, log := range described {
		if v := x.byLog[log]; v != nil {
			x.countMembers(v, v.Descriptor())
		}
	}
	return slices.DeleteFunc(slices.Sorted(maps.Keys(x.members)), func(host kv.HostID) bool { return host == x.self })
}

// Planned gets a signal after this host's replica of the zero partition has recorded or finished a plan.
func (x *index) Planned() <-chan struct{} { return x.notices.planned }

// Growth gets a signal when TakeGrown has something to return.
func (x *index) Growth() <-chan struct{} { return x.notices.growth }

// TakeGrown returns the vnodes that, since the last call, have led a write to a partition that is
// over the limit of size.
func (x *index) TakeGrown() (vnodes []*Vnode) {
	for _, log := range x.notices.grown.take() {
		if v := x.withLog(log); v != nil {
			vnodes = append(vnodes, v)
		}
	}
	return vnodes
}

// Leftovers returns what transactions have left in the partitions that this host leads.
func (x *index) Leftovers() (partitions []txn.Partition) {
	for _, log := range x.notices.transacting.take() {
		v := x.withLog(log)
		if v == nil || v.machine.intents().Empty() {
			continue
		}
		x.notices.transacting.add(log)
		if v.leads() {
			partitions = append(partitions, txn.Partition{Log: log, FirstKey: v.Descriptor().Range.Start, Leftovers: v.leftovers()})
		}
	}
	return partitions
}
