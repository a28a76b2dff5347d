package manager

import (
	"context"
	"time"

	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/balancer/rounds"
	"github.com/caracal-kv/caracal/host/internal/steward"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
)

const (
	// Steps come at least this far apart, and at most that far.
	leastStepInterval = 100 * time.Millisecond
	mostStepInterval  = time.Second
	moveAnyTimeout    = time.Second
)

// runRounds drives the step machine that watches hosts, repairs and balances.
func (m *Manager) runRounds(ctx context.Context, ended <-chan struct{}) {
	machine, start := rounds.New(m.Policy), time.Now()
	for {
		if in, err := m.gather(ctx); err == nil {
			in.Now = time.Since(start)
			for _, command := range machine.Step(in) {
				m.send(ctx, command)
			}
		}
		if !pace.Sleep(ctx, leastStepInterval) {
			return
		}
		select {
		case <-ended:
		case <-time.After(min(rounds.BeatInterval(m.Feed.Table().Settings), mostStepInterval) - leastStepInterval):
		case <-ctx.Done():
		}
	}
}

func (m *Manager) gather(ctx context.Context) (in rounds.Input, err error) {
	if in.Plans, err = m.plansAfter(ctx, 0); err != nil {
		return in, err
	}
	answer, err := m.query(ctx, zero.Query{Stats: true})
	if err != nil {
		return in, err
	}
	table, err := m.Feed.WaitFor(ctx, answer.Version)
	in.Table, in.Stats = table, answer.Stats
	in.MoveAny = func(host kv.HostID, want balancer.Want) []balancer.Partition {
		ctx, cancel := context.WithTimeout(ctx, moveAnyTimeout)
		defer cancel()
		offered, _ := steward.MoveAny.Call(ctx, m.Peers.Caller(host), want)
		return offered
	}
	in.Survey = func(r kv.Range, limit int) (partitions []balancer.Partition) {
		for _, p := range m.Surveyor.Page(ctx, table, r, limit, nil) {
			if p.Leader != 0 && p.Descriptor.Range.Equal(p.Range) && p.Descriptor.Log != lut.ZeroLog {
				described := rounds.Describe(table, &p.Descriptor)
				described.Bytes, described.OpsPerSecond, described.Quiet = p.Bytes, p.OpsPerSecond, p.Quiet
				partitions = append(partitions, described)
			}
		}
		return partitions
	}
	return in, err
}

// send makes one try: the next step decides again whatever is lost.
func (m *Manager) send(ctx context.Context, command zero.Command) {
	ctx, cancel := context.WithTimeout(ctx, tryTimeout)
	defer cancel()
	switch _, err := m.Router.Command(ctx, command); {
	case err != nil:
		m.Log.Debug("a decision was not recorded", "error", err)
	case command.Mark != nil && command.Mark.Dead:
		m.Log.Warn("a host is given up as dead, and its replicas are rebuilt", "host", command.Mark.Host)
	}
}
