package host

import (
	"context"

	"github.com/caracal-kv/caracal/host/internal/metrics"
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
