package rounds

import (
	"fmt"
	"time"

	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
)

// patience is how long a host may go without a beat before it gets no replica.
func patience(s lut.Settings) time.Duration { return 2*BeatInterval(s) + time.Second }

// back reports whether a host is beating, which a new manager has yet to see.
func (s *step) back(h *host) bool {
	return h.beating && !h.silent && s.Now-h.heardAt < s.Table.Settings.DeadAfter
}

// mostSilent leaves out hosts that have been given up, or a cluster that lost
// half of its hosts over the years would never be repaired again.
func (s *step) mostSilent() bool {
	settings := s.Table.Settings
	lead := 0
	for _, h := range s.hosts {
		switch {
		case h.State == lut.Removed || h.Dead && !s.back(h):
		case h.silent || s.Now-h.heardAt >= settings.DeadAfter-BeatInterval(settings):
			// With a short DeadAfter, the first to fall silent must not be given
			// up before the others count.
			lead++
		default:
			lead--
		}
	}
	return lead > 0
}

func (s *step) forgiveSilence() {
	for _, h := range s.hosts {
		h.excusedAt = s.Now
	}
}

// mark gives hosts up and takes them back. Repair waits until the table shows it.
func (s *step) mark() (commands []zero.Command) {
	limit := s.Table.Settings.DeadAfter
	for _, h := range s.hosts {
		switch silence := s.Now - max(h.heardAt, h.excusedAt); {
		case h.State == lut.Removed:
		case h.Dead && s.back(h):
			commands = append(commands, zero.Command{Mark: &zero.Mark{Host: h.ID, Reason: "it has written its statistics again"}})
		case !h.Dead && silence >= limit:
			reason := fmt.Sprintf("it has been silent for %s, and the limit is %s", silence.Round(100*time.Millisecond), limit)
			commands = append(commands, zero.Command{Mark: &zero.Mark{Host: h.ID, Dead: true, Reason: reason}})
		}
	}
	return commands
}
