package vnode

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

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
	// descriptors rises after a vnode has come, gone or taken another descriptor.
	descriptors atomic.Uint64
}

func newNotices() *notices {
	return &notices{planned: make(chan struct{}, 1), growth: make(chan struct{}, 1)}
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
