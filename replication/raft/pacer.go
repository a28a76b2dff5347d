package raft

import (
	"sync"

	"github.com/caracal-kv/caracal/lut"
)

const (
	// largeEntryBytes is more than small writes ever make an entry.
	largeEntryBytes = 2 * fullEntryBytes
	// burstBytes is how much in large entries a host proposes before it rests.
	burstBytes = 8 << 20
	// A rest lasts restFactor times as long as its burst, and at most maxRestTicks.
	restFactor   = 3
	maxRestTicks = 10
	// maxPacedTicks bounds the wait of one entry, so that no group starves.
	maxPacedTicks = 20
	// smallWriteTicks is for how long a small write counts as recent.
	smallWriteTicks = 10
)

// pacer keeps the large values of one schema from taking all of a host from the small writes of another.
// It is safe for concurrent use.
//
// A few writers of large values fill the engine's memtables faster than it can flush them. Every commit
// then stalls, and a small write waits for hundreds of milliseconds. No order of turns can help, because
// all groups share the engine, the disk and the processors.
//
// So while another schema has small writes on this host, its leaders propose large entries in bursts, and rest
// after each. At any other time nothing waits. A burst lasts until its entries are applied, so a
// slow or busy cluster rests for longer.
type pacer struct {
	mu  sync.Mutex
	now int64
	// smallWrites has the two schemas that have had small writes last, the latest first. One of
	// them is another schema than any that asks.
	smallWrites [2]smallWrite
	// openEntries and proposedBytes are those of the burst, which began at begunAt.
	openEntries, proposedBytes int
	begunAt                    int64
	restsUntil                 int64
}

type smallWrite struct {
	schema lut.SchemaID
	// recentUntil is a tick of the host.
	recentUntil int64
}

func (p *pacer) tick() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.now++
}

// noteSmallWrite is called by any replica that applies a small write. Once in a tick is enough.
func (p *pacer) noteSmallWrite(schema lut.SchemaID) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.smallWrites[0].schema != schema {
		p.smallWrites[1] = p.smallWrites[0]
	}
	p.smallWrites[0] = smallWrite{schema: schema, recentUntil: p.now + smallWriteTicks}
}

// admit reports whether a large entry may be proposed now. If so, finish must follow. An entry that
// is overdue is always admitted.
func (p *pacer) admit(schema lut.SchemaID, bytes int, overdue bool) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.disturbs(schema) {
		// The burst begins anew with each entry, so a rest is owed only for the last.
		p.begunAt = p.now
		p.proposedBytes = 0
	} else if !overdue && (p.now < p.restsUntil || p.proposedBytes >= burstBytes) {
		return false
	}
	if p.openEntries == 0 {
		p.begunAt = p.now
	}
	p.openEntries++
	p.proposedBytes += bytes
	return true
}

// disturbs must be called with p.mu held.
func (p *pacer) disturbs(schema lut.SchemaID) bool {
	for _, write := range p.smallWrites {
		if write.schema != schema && p.now < write.recentUntil {
			return true
		}
	}
	return false
}

// finish takes an admitted entry that has been applied or abandoned.
func (p *pacer) finish() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.openEntries--
	if p.openEntries > 0 {
		return
	}
	// A burst within one tick counts as no time. So in the long run a rest is in proportion.
	p.restsUntil = p.now + min(restFactor*(p.now-p.begunAt), maxRestTicks)
	p.proposedBytes = 0
}
