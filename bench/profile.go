package main

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/caracal-kv/caracal/cli/ycsb"
)

type profileReport struct {
	File   string `json:"file"`
	Merged int    `json:"merged_profiles"`
}

func (r *profileReport) rows() [][]string {
	return [][]string{{"file", r.File}, {"profiles merged", strconv.Itoa(r.Merged)}}
}

// profiler collects the CPU profiles that hosts serve over HTTP.
type profiler struct {
	*lab
	// each is how long each load is profiled.
	each  time.Duration
	files []string
}

// profile runs each load once. Every load keeps the cores busy for the same time, and so has about the
// same weight in the result.
func profile(ctx context.Context, l *lab) (report, error) {
	p := &profiler{lab: l, each: l.duration.Truncate(time.Second)}
	if err := p.recordRedis(ctx); err != nil {
		return nil, err
	}
	for _, partitions := range []int{3, 300} {
		if err := p.recordWorkloads(ctx, partitions); err != nil {
			return nil, err
		}
	}
	progress("merging %d profiles", len(p.files))
	args := append([]string{"tool", "pprof", "-proto", "-symbolize=none", "-output", l.profile}, p.files...)
	output, err := exec.CommandContext(ctx, "go", args...).CombinedOutput()
	if err != nil {
		return nil, fmt.Errorf("merging the profiles: %w\n%s", err, output)
	}
	return &profileReport{File: l.profile, Merged: len(p.files)}, nil
}

func (p *profiler) recordRedis(ctx context.Context) error {
	c, gateway, err := p.loadRedisGateway(ctx)
	if err != nil {
		return err
	}
	defer c.kill()
	for _, t := range slices.Concat(redisStages...) {
		if err := gateway.warmUp(ctx, []redisTrial{t}); err != nil {
			return err
		}
		err := p.record(ctx, c, &gateway.subject, t.String(), func(ctx context.Context) (ycsb.Result, error) {
			return gateway.runFor(ctx, t, p.each)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// recordWorkloads runs each workload through the Go client, and then workload A over HTTP.
func (p *profiler) recordWorkloads(ctx context.Context, partitions int) error {
	c, direct, err := p.loadCut(ctx, partitions)
	if err != nil {
		return err
	}
	defer c.kill()
	record := func(s *subject, w ycsb.Workload) error {
		return p.record(ctx, c, s, w.Name, func(ctx context.Context) (ycsb.Result, error) { return s.bench.Run(ctx, w, p.each) })
	}
	for _, w := range p.workloads {
		if err := record(direct, w); err != nil {
			return err
		}
	}
	return record(c.overHTTP(direct), workload("A"))
}

// record stores a profile of each host while generate puts a load on them.
func (p *profiler) record(ctx context.Context, c *caracal, s *subject, name string, generate generator) error {
	return s.measure(ctx, trial{name: name, duration: p.each}, new(figures), func(ctx context.Context) (result ycsb.Result, _ error) {
		all, ctx := errgroup.WithContext(ctx)
		for _, address := range c.http {
			file := filepath.Join(p.dir, fmt.Sprint(len(p.files), ".pprof"))
			p.files = append(p.files, file)
			all.Go(func() error {
				body, err := fetch(ctx, http.MethodGet, fmt.Sprintf("http://%s/debug/pprof/profile?seconds=%.0f", address, p.each.Seconds()), nil)
				if err != nil {
					return err
				}
				return os.WriteFile(file, body, 0o600)
			})
		}
		all.Go(func() (err error) {
			result, err = generate(ctx)
			return err
		})
		err := all.Wait()
		return result, err
	})
}
