package dataplane

import (
	"maps"
	"sync/atomic"
)

// durability knows which of a replica's keys are synced. It numbers the turns that write.
type durability struct {
	// turns counts the ended turns that have written, and turnWrote says that this turn has.
	turns     uint64
	turnWrote bool
	// synced is the last turn that is durable. The syncer sets it.
	synced atomic.Uint64

	// lastWritten has, for each key that may not be durable, the turn that last wrote it.
	lastWritten map[string]uint64
	// allWritten is the last turn that may have written any key.
	allWritten uint64
}

func (d *durability) wrote(key []byte) {
	if d.lastWritten == nil {
		d.lastWritten = map[string]uint64{}
	}
	d.lastWritten[string(key)] = d.turns + 1
}

// wroteAll treats every key as written in this turn.
func (d *durability) wroteAll() {
	d.turnWrote = true
	d.allWritten = d.turns + 1
}

// endTurn reports whether the turn has written.
func (d *durability) endTurn() (wrote bool) {
	wrote = d.turnWrote
	d.turnWrote = false
	if wrote {
		d.turns++
	}
	return wrote
}

func (d *durability) durable(key []byte) bool {
	return max(d.lastWritten[string(key)], d.allWritten) <= d.synced.Load()
}

func (d *durability) allDurable() bool { return !d.turnWrote && d.turns <= d.synced.Load() }

// tracksKeys reports whether dropSynced has work left.
func (d *durability) tracksKeys() bool { return d.lastWritten != nil }

// dropSynced stops tracking the keys that have become durable.
func (d *durability) dropSynced() {
	synced := d.synced.Load()
	maps.DeleteFunc(d.lastWritten, func(_ string, turn uint64) bool { return turn <= synced })
	if len(d.lastWritten) == 0 {
		d.lastWritten = nil
	}
}
