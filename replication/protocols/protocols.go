// Package protocols lists the protocols of the data plane. It is part
// of the server and no API.
package protocols

import (
	"maps"
	"slices"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/abd"
	"github.com/caracal-kv/caracal/replication/async"
	"github.com/caracal-kv/caracal/replication/chain"
)

var all = map[kv.Replication]replication.Protocol{
	kv.ABD:   abd.Protocol{},
	kv.Async: async.Protocol{},
	kv.Chain: chain.Protocol{},
}

// Named returns a protocol, or nil for kv.Raft and for a protocol that this build lacks.
func Named(name kv.Replication) replication.Protocol { return all[name] }

// Check refuses rules that make no sense for that number of replicas.
func Check(rules kv.Rules, replicas int) error {
	switch protocol := all[rules.Replication]; {
	case protocol != nil:
		return protocol.Check(rules, replicas)
	case rules.Replication == kv.Raft:
		return replication.CheckPlain(rules)
	default:
		return kv.ErrInvalid.Withf("there is no replication protocol %.80q: use %q or one of %q", rules.Replication, kv.Raft, slices.Sorted(maps.Keys(all)))
	}
}
