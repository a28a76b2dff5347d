package manager

import (
	"context"
	"time"

	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/balancer/rounds"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
)

const (
	// These bound the time between two steps of the balancer.
	minStepInterval = 100 * time.Millisecond
	maxStepInterval = time.Second
	moveAnyTimeout  = time.Second
)

// runRounds drives the step machine that finds dead hosts, and proposes repairs and balancing.
func (m *Manager) runRounds(ctx context.Context, planEnded <-chan struct{}) {
	machine := rounds.New(m.Policy)
	start := time.Now()
	for {
		if in, err := m.roundInput(ctx); err == nil {
			in.Now = time.Since(start)
			for _, command := range machine.Step(in) {
				m.send(ctx, command)
			}
		}
		if !pace.Sleep(ctx, minStepInterval) {
			return
		}
		interval := min(rounds.BeatInterval(m.Feed.Table().Settings), maxStepInterval)
		select {
		case <-planEnded:
		case <-time.After(interval - minStepInterval):
		case <-ctx.Done():
		}
	}
}

// roundInput reads the state of the cluster for one step.
func (m *Manager) roundInput(ctx context.Context) (rounds.Input, error) {
	plans, err := m.plansAfter(ctx, 0)
	if err != nil {
		return rounds.Input{}, err
	}
	answer, err := m.query(ctx, zero.Query{Stats: true})
	if err != nil {
		return rounds.Input{}, err
	}
	table, err := m.Feed.WaitFor(ctx, answer.Version)
	if err != nil {
		return rounds.Input{}, err
	}
	in := rounds.Input{Plans: plans, Table: table, Stats: answer.Stats}
	in.MoveAny = func(host kv.HostID, want balancer.Want) []balancer.Partition {
		ctx, cancel := context.WithTimeout(ctx, moveAnyTimeout)
		defer cancel()
		offered, _ := m.Hosts.MoveAny(ctx, host, want)
		return offered
	}
	in.Survey = func(r kv.Range, limit int) []balancer.Partition { return m.surveyPartitions(ctx, table, r, limit) }
	return in, nil
}

// surveyPartitions describes the first partitions of r. It leaves out the zero partition, and any
// partition whose leader does not answer or has another range than the table shows.
func (m *Manager) surveyPartitions(ctx context.Context, table *lut.Table, r kv.Range, limit int) []balancer.Partition {
	var partitions []balancer.Partition
	for _, p := range m.Surveyor.Page(ctx, table, r, limit, nil) {
		if p.Leader == 0 || !p.Descriptor.Range.Equal(p.Range) || p.Descriptor.Log == lut.ZeroLog {
			continue
		}
		described := rounds.Describe(table, &p.Descriptor)
		described.Bytes = p.Bytes
		described.OpsPerSecond = p.OpsPerSecond
		described.Quiet = p.Quiet
		partitions = append(partitions, described)
	}
	return partitions
}
