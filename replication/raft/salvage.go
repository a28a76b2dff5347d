package raft

import (
	"errors"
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

// Salvage stops the group and applies the rest of its log, committed or not. It
// is for a replica whose majority is gone for good: any of those entries may have
// been acknowledged, and nobody is left to say. The replica must never again be
// part of a majority.
//
// It stops before the first entry for which stopBefore is true.
func (g *Group) Salvage(stopBefore func(replication.Entry) bool) {
	g.locked(func() error {
		g.stop()
		for next := g.machine.Applied().Index + 1; next <= g.log.last(); next = g.machine.Applied().Index + 1 {
			stored, err := g.log.Entries(next, g.log.last()+1, maxApplyBytes)
			entries := make([]replication.Entry, len(stored))
			for i := range stored {
				err = errors.Join(err, decodeEntry(stored[i], &entries[i]))
			}
			if end := slices.IndexFunc(entries, stopBefore); end >= 0 {
				entries = entries[:end]
			}
			if err == nil && len(entries) > 0 {
				_, err = g.machine.Apply(entries)
			}
			if err != nil || len(entries) == 0 {
				return err
			}
		}
		return nil
	})
}
