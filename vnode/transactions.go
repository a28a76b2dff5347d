package vnode

import (
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// StartTimestamp returns the start timestamp for a new attempt whose anchor is here.
func (v *Vnode) StartTimestamp() kv.Version { return v.machine.state().Clock }

// Unresolved is an attempt that has left intents or its transaction record in a partition.
type Unresolved struct {
	op.Attempt
	// Decision is set for a transaction record, and nil for intents.
	Decision *op.Decision
	// Intents covers the attempt's intents here. For a transaction record it covers all of them.
	Intents []kv.Range
}

// Unresolved returns what attempts have left here.
func (v *Vnode) Unresolved() (all []Unresolved) {
	table := v.machine.intents()
	places := map[op.AttemptID]int{}
	for intent := range table.In(v.Descriptor().Range) {
		if i, seen := places[intent.ID]; seen {
			all[i].Intents[0].End = kv.After(intent.Key)
			continue
		}
		places[intent.ID] = len(all)
		all = append(all, Unresolved{Attempt: intent.Attempt, Intents: []kv.Range{kv.Only(intent.Key)}})
	}
	for record := range table.TxnRecords() {
		all = append(all, Unresolved{Attempt: record.Attempt, Decision: &record.Decision, Intents: record.Intents})
	}
	return all
}
