package rounds

import (
	"fmt"
	"time"

	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
)

// silenceTimeout is how long a host may go without a heartbeat before it gets no new replica.
func silenceTimeout(s lut.Settings) time.Duration { return 2*BeatInterval(s) + time.Second }

// isBack reports whether a host is sending heartbeats. A new manager must first see one arrive.
func (s *step) isBack(h *host) bool {
	return h.beating && !h.silent && s.Now-h.heardAt < s.Table.Settings.DeadAfter
}

// mostSilent reports whether over half of the hosts are silent. It leaves out the hosts
// that are marked dead. Otherwise a cluster that lost
// half of its hosts over the years would never be repaired again.
func (s *step) mostSilent() bool {
	settings := s.Table.Settings
	lead := 0
	for _, h := range s.hosts {
		switch {
		case h.State == lut.Removed || h.Dead && !s.isBack(h):
		case h.silent || s.Now-h.heardAt >= settings.DeadAfter-BeatInterval(settings):
			// With a short DeadAfter, the first to fall silent must not be marked
			// dead before the others count as silent.
			lead++
		default:
			lead--
		}
	}
	return lead > 0
}

// resetSilence makes every host's silence count towards its death only from now.
func (s *step) resetSilence() {
	for _, h := range s.hosts {
		h.excusedAt = s.Now
	}
}

// mark returns the commands that mark hosts as dead, or as alive again. Repair acts only once
// the table shows the mark.
func (s *step) mark() (commands []zero.Command) {
	limit := s.Table.Settings.DeadAfter
	for _, h := range s.hosts {
		switch silence := s.Now - max(h.heardAt, h.excusedAt); {
		case h.State == lut.Removed:
		case h.Dead && s.isBack(h):
			commands = append(commands, zero.Command{Mark: &zero.Mark{Host: h.ID, Reason: "it has written its statistics again"}})
		case !h.Dead && silence >= limit:
			reason := fmt.Sprintf("it has been silent for %s, and the limit is %s", silence.Round(100*time.Millisecond), limit)
			commands = append(commands, zero.Command{Mark: &zero.Mark{Host: h.ID, Dead: true, Reason: reason}})
		}
	}
	return commands
}
