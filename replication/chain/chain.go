package chain

import (
	"cmp"
	"slices"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

// Protocol is the replication.Protocol of chain schemas.
type Protocol struct{}

// Check implements replication.Protocol.
func (Protocol) Check(rules kv.Rules, replicas int) error {
	acks := rules.Acks
	rules.Acks = 0
	return cmp.Or(replication.CheckPlain(rules), replication.CheckCount("--acks", acks, replicas))
}

// Traits implements replication.Protocol.
func (Protocol) Traits(kv.Rules) op.Traits { return op.Traits{DataPlane: true, Causal: true} }

// Resolver implements replication.Protocol.
func (Protocol) Resolver(kv.Rules) replication.Resolver { return replication.LastWriter{} }

// Start implements replication.Protocol. It panics unless env is also a QueueStore.
func (Protocol) Start(view *replication.View, env replication.Environment) replication.Instance {
	l := &link{view: view, env: env, queueStore: queueStoreOf(env)}
	for _, host := range view.Chain.Active() {
		if m, ok := view.On(host); ok {
			l.chain = append(l.chain, m)
		}
	}
	l.position = slices.Index(l.chain, view.Self)
	if l.position < 0 || view.LostState {
		l.position = -1
		return l
	}
	l.queue, l.highWater = l.queueStore.Queue()
	slices.SortFunc(l.queue, byVersion)
	if l.position == 0 {
		l.head = newHead(l)
	}
	return l
}
