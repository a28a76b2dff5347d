package main

import (
	"context"
	"fmt"
	"time"

	"github.com/caracal-kv/caracal/cli/ycsb"
)

// subject is a loaded cluster.
type subject struct {
	name string
	servers
	bench *ycsb.Bench
	// before, if set, is called before each run.
	before func(context.Context) error
}

func load(ctx context.Context, name string, running servers, store ycsb.Store, records int) (*subject, error) {
	config := ycsb.Default
	config.Records = records
	s := &subject{name: name, servers: running, bench: ycsb.New(store, config)}
	ctx, cancel := context.WithTimeout(ctx, 3*waitLimit)
	defer cancel()
	result, err := s.bench.Load(ctx)
	if err != nil {
		return nil, fmt.Errorf("loading %s: %w", name, err)
	}
	progress("%s: loaded %d records at %.0f a second", name, records, result.OpsPerSecond)
	_, err = s.settle(ctx)
	return s, err
}

// trial is one thing to measure.
type trial struct {
	name     string
	workload ycsb.Workload
	callers  int
	duration time.Duration
}

func (l *lab) trials(workloads ...ycsb.Workload) (trials []trial) {
	for _, w := range workloads {
		trials = append(trials, trial{name: w.Name, workload: w, callers: ycsb.Default.Callers, duration: l.duration})
	}
	return trials
}

func (l *lab) loneTrial(name, workloadName string) trial {
	return trial{name: name, workload: workload(workloadName), callers: 1, duration: l.duration / 4}
}

func workload(name string) ycsb.Workload {
	named, _ := ycsb.Named(name)
	return named[0]
}

// figures sums up the runs of one trial on one subject.
type figures struct {
	OpsPerSecond spread `json:"ops_per_second"`
	P50          spread `json:"p50_ms"`
	P99          spread `json:"p99_ms"`
	// CPU is that of all servers for one operation, with the work that they put off.
	CPU spread `json:"server_cpu_us"`
}

// run makes one run, and adds it to f.
func (s *subject) run(ctx context.Context, t trial, f *figures) error {
	return s.measure(ctx, t, f, func(ctx context.Context) (ycsb.Result, error) {
		return s.bench.WithCallers(t.callers).Run(ctx, t.workload, t.duration)
	})
}

// generator puts a load on a cluster.
type generator func(context.Context) (ycsb.Result, error)

// measure has generate put the load of a trial on the subject, and adds the result to f.
func (s *subject) measure(ctx context.Context, t trial, f *figures, generate generator) error {
	ctx, cancel := context.WithTimeout(ctx, t.duration+waitLimit)
	defer cancel()
	if s.before != nil {
		if err := s.before(ctx); err != nil {
			return err
		}
	}
	before, err := s.cost()
	if err != nil {
		return err
	}
	result, err := generate(ctx)
	if err != nil {
		return fmt.Errorf("%s, %s: %w", s.name, t.name, err)
	}
	after, err := s.settle(ctx)
	cpu := (after.cpuSeconds - before.cpuSeconds) * 1e6 / float64(result.Ops)
	f.OpsPerSecond.add(result.OpsPerSecond)
	f.P50.add(result.P50)
	f.P99.add(result.P99)
	f.CPU.add(cpu)
	progress("%-15s %-10s %7.0f op/s  p50 %6.2f ms  p99 %6.2f ms  %5.1f µs of CPU", s.name, t.name, result.OpsPerSecond, result.P50, result.P99, cpu)
	return err
}

// duel is one trial on two subjects.
type duel struct {
	Name     string  `json:"name"`
	Ours     figures `json:"ours"`
	Baseline figures `json:"baseline"`
}

func (d *duel) ratio() float64 { return d.Ours.OpsPerSecond.Median / d.Baseline.OpsPerSecond.Median }

// alternate runs each trial on both subjects in each round.
func (l *lab) alternate(ctx context.Context, ours, baseline *subject, trials []trial) ([]duel, error) {
	found, err := l.runAll(ctx, []*subject{ours, baseline}, trials)
	if err != nil {
		return nil, err
	}
	return duelsOf(trials, found[0], found[1]), nil
}

func duelsOf(trials []trial, ours, baseline []figures) []duel {
	duels := make([]duel, len(trials))
	for i, t := range trials {
		duels[i] = duel{Name: t.name, Ours: ours[i], Baseline: baseline[i]}
	}
	return duels
}

// runAll runs each trial on every subject in each round. It returns the figures by subject, and then by trial.
func (l *lab) runAll(ctx context.Context, subjects []*subject, trials []trial) ([][]figures, error) {
	found := make([][]figures, len(subjects))
	for s := range found {
		found[s] = make([]figures, len(trials))
	}
	return found, l.inTurns(len(subjects), len(trials), func(s, t int) error {
		return subjects[s].run(ctx, trials[t], &found[s][t])
	})
}

// inTurns calls run for each subject and trial in each round. The subjects take turns to go first, so
// that a drift in the machine's speed favours none.
func (l *lab) inTurns(subjects, trials int, run func(subject, trial int) error) error {
	for round := range l.rounds {
		for t := range trials {
			for s := range subjects {
				if err := run((round+s)%subjects, t); err != nil {
					return err
				}
			}
		}
	}
	return nil
}
