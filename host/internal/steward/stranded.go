package steward

import (
	"context"
	"time"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
)

const strandedInterval = time.Second

// reportStranded tells the zero partition of joint views in memory whose new voters have
// been forgotten. The plan's manager may never have heard that the view began, and the
// table then shows nothing to halt.
func (s *Steward) reportStranded(ctx context.Context) {
	var reported map[*lut.Descriptor]bool
	pace.Every(ctx, strandedInterval, func() {
		table, before := s.Feed.Table(), reported
		reported = map[*lut.Descriptor]bool{}
		for _, v := range s.Vnodes.All() {
			if d := v.Descriptor(); d.InMemory && d.Joint() && table.Stranded(d) {
				reported[d] = before[d] || s.command(ctx, zero.Command{Result: &zero.Result{Plan: v.Guard().Plan, Views: []lut.Descriptor{*d}}}) == nil
			}
		}
	})
}
