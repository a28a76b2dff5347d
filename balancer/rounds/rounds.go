// Package rounds is the manager's mind: from the table, the statistics and the
// open plans it decides which hosts are dead, what to repair, and what to ask of
// the global policy. It is part of the server and no API.
//
// Rounds is a step machine, with no clock, socket or goroutine. It never counts
// on a command being taken: what is still wrong at a later step is decided again,
// and each draft names what it saw, so a late one is refused.
package rounds

import (
	"slices"
	"time"

	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
)

const (
	draftsPerCommand = 256
	// maxPlans leaves room for splits and for what users ask.
	maxPlans = zero.MaxOpenPlans * 7 / 8
)

// Rounds is what one manager remembers between steps. It is not safe for
// concurrent use.
type Rounds struct {
	global balancer.GlobalPolicy

	started bool
	// startedAt and steppedAt are the times of the first step and the last.
	startedAt, steppedAt time.Duration
	watches              map[kv.HostID]*watch
	// open holds the plans that were open or drafted at the last step.
	open []plan.Plan

	scanned    scan
	balancedAt time.Duration
	// stretchFrom is where the next stretch begins.
	stretchFrom []byte
	restless    restless
	// busyAt is when some host last had load to speak of, if one ever has.
	busyAt *time.Duration
}

// New returns the rounds of a host that has just become the manager.
func New(global balancer.GlobalPolicy) *Rounds {
	return &Rounds{global: global, watches: map[kv.HostID]*watch{}, restless: restless{}}
}

// Step returns the commands to send, in order. Any may be lost or refused.
func (r *Rounds) Step(in Input) []zero.Command {
	if !r.started {
		r.started, r.startedAt, r.steppedAt, r.balancedAt = true, in.Now, in.Now, in.Now
	}
	s := r.observe(in)
	var commands []zero.Command
	if s.mostSilent() {
		// The fault is more likely the manager's or the network's than theirs.
		s.forgiveSilence()
	} else {
		commands = s.mark()
		r.repair(s)
		if !in.Table.Paused && in.Now-r.balancedAt >= in.Table.Settings.BalancePeriod {
			r.balancedAt = in.Now
			r.balance(s)
		}
	}
	for drafts := range slices.Chunk(s.drafts, draftsPerCommand) {
		commands = append(commands, zero.Command{Propose: drafts})
	}
	r.steppedAt, r.open = in.Now, s.plans
	return commands
}
