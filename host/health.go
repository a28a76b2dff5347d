package host

import (
	"context"

	"github.com/caracal-kv/caracal/host/internal/metrics"
	"github.com/caracal-kv/caracal/kv"
)

// reading is for the metrics.
func (h *Host) reading(ctx context.Context) (r metrics.Reading) {
	if usage, err := h.config.Env.FS.GetDiskUsage(h.config.Data); err == nil {
		r.DiskFree, r.DiskTotal = usage.AvailBytes, usage.TotalBytes
	}
	if h.certs != nil {
		r.CertificateExpires = h.certs.Own().NotAfter
	}
	if m := h.member.Load(); m != nil {
		r.Totals, r.Ready, r.TableVersion, r.Syncs = m.admin.Surveyor.Own(), h.readiness(ctx) == nil, m.feed.Table().Version, h.dir.Engine.Syncs()
		if zero := m.vnodes.Find(nil); zero != nil && zero.Leader() == m.self.ID {
			r.Status = new(m.admin.Status(ctx))
		}
	}
	return r
}

// readiness says whether another host may now be taken down: this one is a
// member, and every replica that it started with has caught up.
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
	return nil
}
