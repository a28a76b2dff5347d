package host

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/host/internal/admin"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
)

const (
	// The pause between two checks of redundancy grows from the first to the longest.
	firstRedundancyPause   = 100 * time.Millisecond
	longestRedundancyPause = 2 * time.Second
	// readinessTimeout bounds the answer to a probe.
	readinessTimeout = 900 * time.Millisecond
)

var errUnchecked = kv.ErrUnavailable.Withf("the host has yet to see that every partition has all its replicas: see `caracal status`")

// readiness returns nil if another host may now be stopped.
//
// That needs more than this host's own replicas: a host that has been wiped holds nothing, while
// the partitions that it used to hold lack a replica. So since its start the host must also have
// seen every partition with all its replicas.
//
// Once a host has seen that, the failure of another host does not make it unready. Load balancers
// ask too, and would otherwise drop all hosts for the failure of one.
func (h *Host) readiness(ctx context.Context) error {
	m := h.member.Load()
	switch {
	case m == nil:
		return h.enrolment.errNotMember()
	case m.peers.Muted():
		return kv.ErrUnavailable.Withf("the host's disk has stalled")
	case m.leaving.Load() || h.lifetime.Err() != nil:
		return errStopping
	}
	if behind := m.vnodes.Behind(); behind > 0 {
		return kv.ErrUnavailable.Withf("%d of the host's vnodes have yet to catch up", behind)
	}
	ctx, cancel := context.WithTimeout(ctx, readinessTimeout)
	defer cancel()
	return m.redundancy.check(ctx)
}

// redundancy finds out whether, since the host started, each partition has had all its replicas.
type redundancy struct {
	admin *admin.Admin
	seen  atomic.Bool
	// checking is a lock that a context can give up on. The one check that runs at a time holds it. It
	// guards next, the key up to which each partition has been seen with all its replicas.
	checking chan struct{}
	next     []byte
}

func newRedundancy(admin *admin.Admin) *redundancy {
	return &redundancy{admin: admin, checking: make(chan struct{}, 1)}
}

// check goes on from where the last check stopped, and returns nil once all partitions have been seen.
func (r *redundancy) check(ctx context.Context) (err error) {
	if r.seen.Load() {
		return nil
	}
	select {
	case r.checking <- struct{}{}:
		defer func() { <-r.checking }()
	case <-ctx.Done():
		return errUnchecked
	}
	if r.seen.Load() {
		return nil
	}
	r.next, err = r.admin.CheckRedundancy(ctx, r.next)
	r.seen.Store(err == nil)
	return err
}

// awaitRedundancy checks until that succeeds or ctx ends, so that the host's readiness does not
// depend on when it is first asked.
func (m *member) awaitRedundancy(ctx context.Context) {
	for pause := firstRedundancyPause; pace.Sleep(ctx, pause); pause = min(2*pause, longestRedundancyPause) {
		if m.vnodes.Behind() == 0 && m.redundancy.check(ctx) == nil {
			return
		}
	}
}
