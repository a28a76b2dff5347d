package manager

import (
	"context"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/balancer/rounds"
	"github.com/caracal-kv/caracal/host/internal/survey"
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
	// surveyTimeout bounds all of a round's surveys together, of which maxSurveys run at once.
	surveyTimeout = 3 * time.Second
	maxSurveys    = 32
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
	in.Survey = func(runs []kv.Range) []balancer.Partition { return m.surveyRuns(ctx, table, runs) }
	in.Small = func(queries map[kv.HostID]rounds.SmallQuery) map[kv.HostID]rounds.SmallAnswer {
		ctx, cancel := context.WithTimeout(ctx, surveyTimeout)
		defer cancel()
		return m.Surveyor.Small(ctx, queries)
	}
	return in, nil
}

// surveyRuns surveys runs of partitions in parallel, and returns the reports in the order of the runs.
func (m *Manager) surveyRuns(ctx context.Context, table *lut.Table, runs []kv.Range) []balancer.Partition {
	ctx, cancel := context.WithTimeout(ctx, surveyTimeout)
	defer cancel()
	reports := make([][]balancer.Partition, len(runs))
	var calls errgroup.Group
	calls.SetLimit(maxSurveys)
	for i, keys := range runs {
		calls.Go(func() error {
			reports[i] = m.surveyRun(ctx, table, keys)
			return nil
		})
	}
	_ = calls.Wait()
	return slices.Concat(reports...)
}

// surveyRun describes the first partitions of r. It leaves out the zero partition, and any
// partition whose leader does not answer or has another range than the table shows.
func (m *Manager) surveyRun(ctx context.Context, table *lut.Table, r kv.Range) []balancer.Partition {
	var partitions []balancer.Partition
	for _, p := range m.Surveyor.Page(ctx, table, r, survey.MaxPage, nil) {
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
