package vnode

import (
	"maps"
	"slices"
	"sync"

	"github.com/caracal-kv/caracal/lut"
)

// notices is how the vnodes tell the rest of the host that there is work. None of it blocks.
type notices struct {
	// planned and growth each hold at most one signal.
	planned, growth chan struct{}
	// grown has the logs behind the signal in growth.
	grown logSet
	// transacting has at least the logs that have intents or transaction records.
	transacting logSet
	// described has the logs whose vnodes have taken another descriptor.
	described logSet
	// changed has the logs whose vnodes are new, have committed something, or have another leader.
	changed logSet
	// metered has the logs whose load meters have something to take in: an operation, another
	// descriptor or another leader.
	metered logSet
	// inTheWay has the logs whose vnodes have stood in the way of a new replica.
	inTheWay logSet
}

func newNotices() *notices {
	return &notices{planned: make(chan struct{}, 1), growth: make(chan struct{}, 1)}
}

func (n *notices) leaderChanged(log lut.LogID) {
	n.changed.add(log)
	n.metered.add(log)
}

// logSet is a set of logs that any goroutine may use.
type logSet struct {
	mu   sync.Mutex
	logs map[lut.LogID]bool
}

func (s *logSet) add(log lut.LogID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.logs == nil {
		s.logs = map[lut.LogID]bool{}
	}
	s.logs[log] = true
}

// take empties the set, and returns its logs in order.
func (s *logSet) take() []lut.LogID {
	s.mu.Lock()
	defer s.mu.Unlock()
	logs := slices.Sorted(maps.Keys(s.logs))
	s.logs = nil
	return logs
}
