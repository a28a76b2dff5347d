package vnode

import (
	"context"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// visits picks the vnodes for each pass of the background tasks: those that have changed, and those
// whose time on the agenda has come. Only the tasks' goroutine uses it.
type visits struct {
	maintenance
	tally  *tally
	agenda *agenda

	// These are as of the last pass.
	now      int64
	settings lut.Settings
	diskFull bool
}

func newVisits(m maintenance, tally *tally) *visits {
	return &visits{maintenance: m, tally: tally, agenda: newAgenda()}
}

// pass runs the tasks that are due, and returns how many vnodes it has looked at.
func (s *visits) pass(ctx context.Context) (visited int) {
	for _, log := range s.pick() {
		if ctx.Err() != nil {
			break
		}
		v := s.index.withLog(log)
		if v == nil {
			s.agenda.set(log, never)
			continue
		}
		s.visit(ctx, v)
		s.agenda.set(log, s.nextDue(v))
		visited++
	}
	return visited
}

func (s *visits) visit(ctx context.Context, v *Vnode) {
	if v.tasks == nil {
		v.tasks = new(taskTimes)
	}
	s.maintain(ctx, v)
	if s.diskFull {
		s.reclaimRemoved(ctx, v)
	}
	if !v.tasks.led && v.machine.dataPlane == nil {
		v.tasks = nil
	}
}

// pick returns the logs of this pass, in order. It returns all of them after a change that the agenda's
// times do not allow for: other settings, a clock that has been set back, or a disk that has become full.
func (s *visits) pick() []lut.LogID {
	now := s.host.scheduler.Now().UnixNano()
	settings := s.host.tables.Table().Settings
	diskFull := s.host.scheduler.Peers.Full(s.host.self, kv.Disk)
	agendaIsVoid := settings != s.settings || now < s.now || diskFull && !s.diskFull
	s.now = now
	s.settings = settings
	s.diskFull = diskFull

	logs := append(s.tally.takeUnmaintained(), s.agenda.due(now)...)
	if agendaIsVoid {
		for _, v := range s.index.All() {
			logs = append(logs, v.Descriptor().Log)
		}
	}
	slices.Sort(logs)
	return slices.Compact(logs)
}

// runTasks runs the tasks that are due, until ctx ends.
func (m maintenance) runTasks(ctx context.Context, visits *visits) {
	var nextReclaim time.Time
	pace.Every(ctx, maintenanceInterval, func() {
		if time.Now().After(nextReclaim) {
			nextReclaim = pace.RunTask(ctx, func(ctx context.Context) { reclaimLogs(ctx, m.host, m.index) })
		}
		m.host.changes.Evict()
		visits.pass(ctx)
	})
}
