package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/internal/sim"
	"github.com/caracal-kv/caracal/kv"
)

func TestWaitForDrain(t *testing.T) {
	const timeout = time.Second
	// A phase is what Status says of host 4 for a time. Without a state it fails.
	type phase struct {
		state  kv.HostState
		vnodes int
		lasts  time.Duration
	}
	const (
		gone    kv.HostState = "not listed"
		slow                 = (longWorkFactor - 1) * timeout
		forever              = time.Hour
	)
	drained := phase{kv.HostDrained, 0, forever}
	for name, c := range map[string]struct {
		phases []phase
		want   string
	}{
		"slow but steady": {[]phase{{kv.HostDraining, 3, slow}, {kv.HostDraining, 2, slow}, {kv.HostDraining, 0, slow}, drained}, "<nil>"},
		"status fails":    {[]phase{{kv.HostDraining, 3, timeout}, {"", 0, 3 * timeout}, drained}, "<nil>"},
		"stale at first":  {[]phase{{kv.HostUp, 3, timeout}, drained}, "<nil>"},
		"briefly silent":  {[]phase{{kv.HostDown, 0, 2 * drainPoll}, {kv.HostDraining, 3, slow}, {kv.HostDraining, 2, slow}, drained}, "<nil>"},
		"stuck":           {[]phase{{kv.HostDraining, 3, slow}, {kv.HostDraining, 4, slow}, drained}, "timed out on host 4 (4 vnodes and 4.0KiB left)"},
		"no status":       {[]phase{{"", 0, forever}}, "timed out on host 4 (no word"},
		"goes down":       {[]phase{{kv.HostDraining, 3, timeout}, {kv.HostDown, 0, forever}}, "`caracal host remove 4`"},
		"dead":            {[]phase{{kv.HostDead, 0, forever}}, "host 4 is dead"},
		"cancelled":       {[]phase{{kv.HostDraining, 3, timeout}, {kv.HostUp, 3, forever}}, "cancelled"},
		"removed":         {[]phase{{kv.HostDraining, 3, timeout}, {gone, 0, forever}}, "removed meanwhile"},
	} {
		t.Run(name, func(t *testing.T) {
			sim.Bubble(t, func(t *testing.T) {
				began := time.Now()
				ask := func(context.Context) (kv.Status, error) {
					left := time.Since(began)
					now := c.phases[slices.IndexFunc(c.phases, func(p phase) bool { left -= p.lasts; return left < 0 })]
					switch now.state {
					case "":
						return kv.Status{}, kv.ErrUnavailable
					case gone:
						return kv.Status{}, nil
					default:
						return kv.Status{Hosts: []kv.Host{{ID: 4, State: now.state, Vnodes: now.vnodes, Bytes: int64(now.vnodes) << 10}}}, nil
					}
				}
				ctx := newIdleContext(timeout)
				defer ctx.end()
				var terminal strings.Builder
				r := &remote{streams: &streams{err: &terminal, errIsTerminal: true}, timeout: timeout}
				if err := r.waitForDrain(ctx, 4, ask); !strings.Contains(fmt.Sprint(err), c.want) || err != nil && exitCode(err) != exitFailure {
					t.Errorf("got %v, want %s", err, c.want)
				}
				shown := strings.Contains(terminal.String(), "draining host 4: 3 vnodes and 3.0KiB left")
				if c.phases[0].state == kv.HostDraining && !shown || !strings.HasSuffix(terminal.String(), "\r\x1b[K") {
					t.Errorf("want progress that is cleared at the end, got %q", terminal.String())
				}
			})
		})
	}
}
