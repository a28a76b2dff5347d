package vnode

import (
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication/txn"
)

// StartTimestamp returns the start timestamp for a new attempt whose anchor is here.
func (v *Vnode) StartTimestamp() kv.Version { return v.machine.state().Clock }

// leftovers returns the intents and the transaction records that attempts have left here.
func (v *Vnode) leftovers() (all []txn.Leftover) {
	table := v.machine.intents()
	places := map[op.AttemptID]int{}
	for intent := range table.In(v.Descriptor().Range) {
		if i, seen := places[intent.ID]; seen {
			all[i].Intents[0].End = kv.After(intent.Key)
			continue
		}
		places[intent.ID] = len(all)
		all = append(all, txn.Leftover{Attempt: intent.Attempt, Intents: []kv.Range{kv.Only(intent.Key)}})
	}
	for record := range table.TxnRecords() {
		all = append(all, txn.Leftover{Attempt: record.Attempt, Decision: &record.Decision, Intents: record.Intents})
	}
	return all
}
