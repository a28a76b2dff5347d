// Package tail keeps a watched partition's latest changes in memory.
//
// Every replica has one, so a new leader goes on where the old one stopped. Watchers pull
// from it and it keeps nothing for them, so one that is slow costs nothing: it is told that
// it has been overtaken, and finds the latest state of each key by a scan.
package tail

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

const (
	// life is how long a change is kept if there is room.
	life = time.Minute
	// What a change and a batch take besides keys and values.
	changeBytes, batchBytes = 160, 160
	// maxReplyBytes leaves room for the largest transaction.
	maxReplyBytes = kv.MaxTxnBytes + 2<<20
)

// batch is the changes of one commit. After a split both halves have it.
type batch struct {
	keys kv.Range
	// high is the partition's clock after it, so it rises along a tail. Versions do not
	// quite, as a transaction gets its version in another partition.
	high kv.Version
	// changes is nil once the pool has taken them back. Their keys are whole.
	changes atomic.Pointer[[]op.Change]
	bytes   int
	added   time.Time
}

// Pool bounds all of a host's tails together, and takes back the oldest changes first.
type Pool struct {
	mu      sync.Mutex
	room    int
	batches []*batch
}

// NewPool returns a pool of so many bytes.
func NewPool(bytes int) *Pool { return &Pool{room: bytes} }

func (p *Pool) add(b *batch) {
	p.mu.Lock()
	p.batches, p.room = append(p.batches, b), p.room-b.bytes
	p.mu.Unlock()
	p.Trim()
}

// Trim takes back what is too much or too old.
func (p *Pool) Trim() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for len(p.batches) > 0 && (p.room < 0 || time.Since(p.batches[0].added) > life) {
		p.batches[0].changes.Store(nil)
		p.room += p.batches[0].bytes
		p.batches[0], p.batches = nil, p.batches[1:]
	}
}

// Tail is one replica's changes. A copy may be read while the original is added to.
type Tail struct {
	// Floor is the version after which it has every change.
	Floor   Horizon
	batches []*batch
}

// Add takes the changes of a commit to a partition with these keys, whose clock is then high.
func (t *Tail) Add(pool *Pool, keys kv.Range, changes []op.Change, high kv.Version) {
	b := &batch{keys: keys, high: high, bytes: batchBytes, added: time.Now()}
	for i := range changes {
		b.bytes += size(&changes[i])
	}
	b.changes.Store(&changes)
	t.batches = append(t.batches, b)
	pool.add(b)
	t.Prune(keys)
}

func size(c *op.Change) int { return changeBytes + len(c.Key) + len(c.Value) }

// Prune drops what the pool has taken back, from the tail of a partition with these keys.
func (t *Tail) Prune(keys kv.Range) {
	for ; len(t.batches) > 0 && t.batches[0].changes.Load() == nil; t.batches = t.batches[1:] {
		if b := t.batches[0]; b.keys.Intersect(keys).Equal(keys) {
			t.Floor.Raise(b.high)
		} else {
			t.Floor.raiseOver(b.keys.Intersect(keys), b.high)
		}
	}
	if len(t.batches) == 0 {
		t.batches = nil
	}
}

// Fork returns the tail for the other half of a split.
func (t *Tail) Fork() Tail { return Tail{Floor: t.Floor, batches: slices.Clone(t.batches)} }

// Join returns the tail of a merge, in which t has own and o has others.
func (t *Tail) Join(own kv.Range, o *Tail, others kv.Range) Tail {
	all, seen := slices.Concat(t.batches, o.batches), map[*batch]bool{}
	all = slices.DeleteFunc(all, func(b *batch) (twice bool) {
		twice, seen[b] = seen[b], true
		return twice
	})
	slices.SortStableFunc(all, func(a, b *batch) int { return cmp.Compare(a.high, b.high) })
	return Tail{Floor: t.Floor.Join(own, &o.Floor, others), batches: all}
}

// Since returns by version the changes to keys after one version and up to another. It stops
// between two versions, within so many bytes or with zero after about a page, and returns
// how far it has got. It fails with op.ErrOvertaken or op.ErrBulky.
func (t *Tail) Since(keys kv.Range, after, upTo kv.Version, bytes int) (_ []op.Change, reached kv.Version, _ *kv.Error) {
	if after < t.Floor.Over(keys) {
		return nil, 0, op.ErrOvertaken
	}
	var found []*op.Change
	first, _ := slices.BinarySearchFunc(t.batches, after+1, func(b *batch, v kv.Version) int { return cmp.Compare(b.high, v) })
	for _, b := range t.batches[first:] {
		changes := b.changes.Load()
		if changes == nil && b.keys.Overlaps(keys) {
			return nil, 0, op.ErrOvertaken
		}
		for i := 0; changes != nil && i < len(*changes); i++ {
			if c := &(*changes)[i]; c.Version > after && c.Version <= upTo && keys.Contains(c.Key) {
				found = append(found, c)
			}
		}
	}
	slices.SortStableFunc(found, func(a, b *op.Change) int { return cmp.Compare(a.Version, b.Version) })
	count := fitting(found, cmp.Or(bytes, maxReplyBytes))
	switch {
	case count == len(found):
	case count == 0 && bytes != 0:
		return nil, 0, op.ErrBulky
	case count == 0:
		return nil, 0, op.ErrOvertaken
	default:
		upTo = found[count].Version - 1
	}
	list := make([]op.Change, count)
	for i := range list {
		list[i] = *found[i]
		list[i].Key = list[i].Key[op.PrefixBytes:]
	}
	return list, upTo, nil
}

// fitting returns how many of the first changes make a reply. Those of one version stay together.
func fitting(changes []*op.Change, bytes int) (count int) {
	total := 0
	for i, c := range changes {
		if total += size(c); total > bytes || i == op.MaxPageRecords {
			break
		}
		if i+1 == len(changes) || changes[i+1].Version != c.Version {
			if count = i + 1; total >= op.MaxPageBytes {
				break
			}
		}
	}
	return count
}
