package raft

import (
	"slices"

	"github.com/caracal-kv/caracal/replication"
)

// Last returns the end of the replica's log, and whether the group still runs.
func (g *Group) Last() (last replication.Position, running bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	last.Index = g.log.last()
	last.Term, _ = g.log.Term(last.Index)
	return last, !g.stopped
}

// Salvage stops the group and applies the rest of its log, committed or not. It is for a replica
// whose majority is gone for good: any of those entries may have been acknowledged, and no replica
// is left to say which. The replica must never again be part of a majority.
//
// Salvage stops before the first entry for which stopBefore is true.
func (g *Group) Salvage(stopBefore func(replication.Entry) bool) {
	g.locked(func() error {
		g.stop()
		return applyRest(g.log, g.replica.machine, stopBefore)
	})
}

func applyRest(log *diskLog, machine replication.Machine, stopBefore func(replication.Entry) bool) error {
	for machine.Applied().Index < log.last() {
		stored, err := log.Entries(machine.Applied().Index+1, log.last()+1, maxApplyBytes)
		if err != nil {
			return err
		}
		entries := make([]replication.Entry, len(stored))
		for i := range stored {
			if err := decodeEntry(stored[i], &entries[i]); err != nil {
				return err
			}
		}
		if end := slices.IndexFunc(entries, stopBefore); end >= 0 {
			entries = entries[:end]
		}
		if len(entries) == 0 {
			return nil
		}
		if _, err := machine.Apply(entries); err != nil {
			return err
		}
	}
	return nil
}
