package faults

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

const (
	resumedFromSurvivor = "a partition in memory has lost its majority, and resumes from this host's replica: its last writes may be lost"
	resumedEmpty        = "a partition in memory has lost all its replicas, and resumes empty"
)

var trials = []struct {
	name string
	trial
}{{"raft", raftTrial}, {"abd", abdTrial}, {"async", asyncTrial}, {"siblings", siblingsTrial}, {"chain", chainTrial}}

// Each protocol's own checks hold in memory while one host restarts at a time.
func TestMemoryLosesNothingWithAMajorityUp(t *testing.T) {
	for _, tr := range trials {
		tr.inMemory, tr.quick, tr.rare, tr.rarest = true, 2, besidePaths[:3], nil
		t.Run(tr.name, tr.run)
	}
}

// Under any faults, writes are lost only where the cluster says so, and it ends whole.
func TestMemoryResumesAndSaysSo(t *testing.T) {
	trial{
		inMemory: true, forgets: true, quick: 8, rare: []string{resumedFromSurvivor, resumedEmpty},
		rules: func(random *rand.Rand, replicas int) kv.Rules { return pick(random, trials...).rules(random, replicas) },
		work:  func() workload { return scribbles{} },
	}.run(t)
}

// spares reports whether the run keeps every majority from restarting.
func (r *run) spares() bool { return r.trial.inMemory && !r.trial.forgets }

// awaitRefills waits as an operator would before the next restart.
func (r *run) awaitRefills() {
	for _, m := range r.running() {
		m.WaitReady()
	}
	r.WaitHealthy()
}

func (r *run) checkResumed(resumed []kv.Resumption) {
	if logged := r.Logged(resumedFromSurvivor) + r.Logged(resumedEmpty); logged > 0 != (len(resumed) > 0) {
		r.T.Errorf("the logs have %d partitions that resumed, and the status %+v", logged, resumed)
	}
}

// scribbles writes the shared keys through every host. No host may go on serving a partition
// whose place another has taken, so in the end all must give the same last write.
type scribbles struct{}

func (scribbles) start(ctx context.Context, r *run, through []*client.Client) {
	for _, c := range through {
		r.repeat(ctx, func(ctx context.Context, random *rand.Rand) error {
			return replace(ctx, c.Schema("s"), pick(random, sharedKeys...), fmt.Sprint(random.Uint64()))
		})
	}
}

func replace(ctx context.Context, s *client.Schema, key, value string) error {
	record, err := s.Get(ctx, []byte(key))
	if err == nil || errors.Is(err, kv.ErrNotFound) {
		_, err = s.Put(ctx, []byte(key), []byte(value), client.Replacing(record.Context))
	}
	return err
}

func (scribbles) finish(r *run) {
	for _, key := range sharedKeys {
		r.Must(replace(r.Context(), r.schema, key+"-last", "last"))
	}
	r.WaitEqual()
	for _, key := range sharedKeys {
		if record := r.readEverywhere(key + "-last"); string(record.Value) != "last" {
			r.T.Errorf("%s ends as %q", key, record.Value)
		}
	}
}

func (scribbles) enough() bool { return true }

func (scribbles) check() error { return nil }
