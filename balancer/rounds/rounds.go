// Package rounds makes the manager's decisions. From the table, the statistics and the
// open plans it decides which hosts are dead, what to repair, and what to ask of
// the global policy. It is part of the server and no API.
//
// Rounds is a step machine, with no clock, socket or goroutine. It never counts
// on a command being applied: whatever is still wrong at a later step is decided again.
// Each draft names the partition as it was seen, so a draft that arrives late is refused.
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
	trackers             map[kv.HostID]*tracker
	// open holds the plans that were open or drafted at the last step.
	open []plan.Plan

	census     *census
	scanned    scan
	balancedAt time.Duration
	mergeQueue *mergeQueue
	// stretchFrom is where the sweep's next stretch begins.
	stretchFrom []byte
	cooldowns   cooldowns
	// busyAt is when some host last had significant load, or nil if none has yet.
	busyAt *time.Duration
}

// New returns the rounds of a host that has just become the manager.
func New(global balancer.GlobalPolicy) *Rounds {
	return &Rounds{global: global, trackers: map[kv.HostID]*tracker{}, census: newCensus(), mergeQueue: newMergeQueue(), cooldowns: cooldowns{}}
}

// Step returns the commands to send, in order. Any may be lost or refused.
func (r *Rounds) Step(in Input) []zero.Command {
	if !r.started {
		r.started = true
		r.startedAt = in.Now
		r.steppedAt = in.Now
		r.balancedAt = in.Now
	}
	s := r.observe(in)
	var commands []zero.Command
	if s.mostSilent() {
		// The fault is more likely in the manager or the network than in so many hosts.
		s.resetSilence()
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
	r.steppedAt = in.Now
	r.open = s.plans
	return commands
}
