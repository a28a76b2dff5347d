package vnode

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// Why a replica cannot be made here now. None of these is a fault.
var (
	errBusy             = errors.New("the replica is being made, replaced or destroyed")
	errOverlap          = errors.New("another vnode has some of its keys")
	errDestroyed        = errors.New("the replica has been destroyed")
	errExists           = errors.New("the replica exists")
	errOtherIncarnation = errors.New("the replica belongs to another incarnation of its host")
)

// claims sets keys aside while a replica is being made, replaced or destroyed. That work takes
// long, and meanwhile no vnode shows that the keys are taken.
//
// A vnode enters the index only under a claim on its keys. So whoever holds mu, and finds no claim
// on some keys, knows that no vnode is about to appear there.
type claims struct {
	host  *shared
	index *index

	// mu is taken before the index's lock.
	mu    sync.Mutex
	byLog map[lut.LogID]kv.Range

	// leftovers says that some vnode is new, or has stood in the way of a claim.
	leftovers atomic.Bool
}

// claim sets the keys of d aside for its replica on this host, and returns that replica's vnode if
// it exists. The caller must release the log.
func (c *claims) claim(d *lut.Descriptor) (existing *Vnode, err error) {
	self, isMember := d.On(c.host.self)
	if !isMember || d.Range.Empty() || len(d.Range.End) == 0 {
		return nil, errors.New("the descriptor is not that of a replica on this host")
	}
	if d.InMemory && self.Incarnation != c.host.incarnation {
		return nil, errOtherIncarnation
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.conflicts(d) {
		return nil, errBusy
	}
	existing = c.index.withLog(d.Log)
	if other := c.inTheWay(d, existing); other != nil {
		c.host.notices.inTheWay.add(other.Descriptor().Log)
		c.leftovers.Store(true)
		return nil, errOverlap
	}
	destroyed, err := c.destroyed(d)
	if err != nil {
		return nil, c.host.fault(err)
	}
	superseded := existing != nil && existing.group.Replica() != self.Replica
	if destroyed || superseded || c.host.tables.Table().Dropped(d.Schema()) {
		return nil, errDestroyed
	}
	c.byLog[d.Log] = d.Range
	return existing, nil
}

// conflicts must be called with mu held.
func (c *claims) conflicts(d *lut.Descriptor) bool {
	for log, keys := range c.byLog {
		if log == d.Log || keys.Overlaps(d.Range) {
			return true
		}
	}
	return false
}

// inTheWay returns a vnode that keeps a replica from taking the keys of d, or nil.
//
// An older vnode whose first key has passed to d has been merged into d. Only the existing replica,
// which would have taken that vnode over by applying the merge, may replace it.
func (c *claims) inTheWay(d *lut.Descriptor, existing *Vnode) *Vnode {
	for _, v := range c.index.Within(d.Range) {
		other := v.Descriptor()
		mergedIntoExisting := existing != nil && d.Range.Contains(other.Range.Start) && other.Epoch < d.Epoch
		if v != existing && !mergedIntoExisting {
			return v
		}
	}
	return nil
}

// destroyed reports whether this host's replica in d has a replica tombstone.
func (c *claims) destroyed(d *lut.Descriptor) (bool, error) {
	self, _ := d.On(c.host.self)
	return records.HasReplicaTombstone(c.host.scheduler.EngineOf(d).Reader, d.Log, self.Replica)
}

// claimRightHalf claims the right half of a split, unless its replica has been destroyed. The keys
// still belong to the vnode that splits, so any other claim on them is for that vnode, and cannot
// take effect until the split is over.
func (c *claims) claimRightHalf(d *lut.Descriptor) (destroyed bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	destroyed, err = c.destroyed(d)
	if err == nil && !destroyed {
		c.byLog[d.Log] = d.Range
	}
	return destroyed, err
}

// claimVnode sets a running vnode's keys aside. The caller must release its log.
func (c *claims) claimVnode(v *Vnode) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	d := v.Descriptor()
	if c.conflicts(d) || c.index.withLog(d.Log) != v || v.merged.Load() {
		return errBusy
	}
	c.byLog[d.Log] = d.Range
	return nil
}

func (c *claims) claimed(log lut.LogID) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, claimed := c.byLog[log]
	return claimed
}

func (c *claims) release(log lut.LogID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.byLog, log)
}
