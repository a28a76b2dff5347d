package host

import (
	"context"
	"time"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
)

// The pause between two checks of a host that is not ready grows from the first to the longest.
const (
	firstReadyPause   = 20 * time.Millisecond
	longestReadyPause = 500 * time.Millisecond
)

var errJustStarted = kv.ErrUnavailable.Withf("the host has just started, and has yet to check the partitions")

// readiness returns nil if another host may now be stopped.
//
// That needs more than this host's own replicas: a host that has been wiped holds nothing, while
// the partitions of its former self lack a replica. So since its start the host must also have
// seen every partition with all its replicas.
//
// Once a host has seen that, the failure of another host does not make it unready. Load balancers
// ask too, and would otherwise drop all hosts for the failure of one.
func (h *Host) readiness(context.Context) error {
	m := h.member.Load()
	switch {
	case m == nil:
		return h.enrolment.notYet()
	case m.peers.Muted():
		return kv.ErrUnavailable.Withf("the host's disk has stalled")
	case m.leaving.Load() || h.life.Err() != nil:
		return errStopping
	}
	if behind := m.vnodes.Behind(); behind > 0 {
		return kv.ErrUnavailable.Withf("%d of the host's vnodes have yet to catch up", behind)
	}
	return *m.lacksRedundancy.Load()
}

// awaitRedundancy keeps m.lacksRedundancy true, until that is nil or ctx ends.
func (m *member) awaitRedundancy(ctx context.Context) {
	var from []byte
	for pause := firstReadyPause; pace.Sleep(ctx, pause); pause = min(pause*3/2, longestReadyPause) {
		if m.vnodes.Behind() > 0 {
			continue
		}
		var err error
		from, err = m.admin.CheckRedundancy(ctx, from)
		m.lacksRedundancy.Store(&err)
		if err == nil {
			return
		}
	}
}
