package host

import (
	"context"

	"github.com/caracal-kv/caracal/host/internal/metrics"
)

// readMetrics returns the host's state for one scrape.
func (h *Host) readMetrics(ctx context.Context) (r metrics.Reading) {
	if usage, err := h.config.Env.FS.GetDiskUsage(h.config.Data); err == nil {
		r.DiskFree = usage.AvailBytes
		r.DiskTotal = usage.TotalBytes
	}
	if h.certs != nil {
		r.CertificateExpires = h.certs.Own().NotAfter
	}
	if m := h.member.Load(); m != nil {
		r.Totals = m.admin.Surveyor.Own()
		r.Ready = h.readiness(ctx) == nil
		r.TableVersion = m.feed.Table().Version
		r.Syncs = h.dir.Engine.Syncs()
		if m.leadsZero() {
			r.Status = new(m.admin.Status(ctx))
		}
	}
	return r
}
