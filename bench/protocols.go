package main

import (
	"context"
	"errors"
	"time"

	"github.com/caracal-kv/caracal/cli/ycsb"
	"github.com/caracal-kv/caracal/kv"
)

const (
	protocolPartitions = 3
	protocolRecords    = 25_000
	// The run in which a host is killed has a moderate load, so that queues do not hide a pause.
	killCallers = 16
)

var protocolSchemas = []kv.SchemaSpec{
	{Name: "raft"},
	{Name: "abd", Rules: kv.Rules{Replication: kv.ABD}},
	{Name: "async", Rules: kv.Rules{Replication: kv.Async}},
	{Name: "chain", Rules: kv.Rules{Replication: kv.Chain}},
	{Name: "raft-in-memory", Store: kv.Memory},
}

type protocolReport struct {
	Schema string `json:"schema"`
	// Trials has the figures of each workload, in order.
	Trials []figures `json:"trials"`
	// KillMax is the longest request of workload B while one of three hosts is killed.
	KillMax spread `json:"kill_max_ms"`
	subject *subject
}

type protocolsReport struct {
	Workloads []string          `json:"workloads"`
	Protocols []*protocolReport `json:"protocols"`
}

func (r *protocolsReport) rows() [][]string {
	rows := [][]string{append(append([]string{"op/s"}, r.Workloads...), "longest request in a kill, ms")}
	for _, p := range r.Protocols {
		row := []string{p.Schema}
		for _, f := range p.Trials {
			row = append(row, f.OpsPerSecond.String())
		}
		rows = append(rows, append(row, p.KillMax.String()))
	}
	return rows
}

// compareProtocols runs a schema of each protocol in turn, at majority quorums, on one cluster.
func compareProtocols(ctx context.Context, l *lab) (report, error) {
	c, err := l.startCaracal(ctx, 3)
	if err == nil {
		err = c.client.PauseBalancer(ctx)
	}
	r, trials := new(protocolsReport), l.trials(l.workloads...)
	for _, t := range trials {
		r.Workloads = append(r.Workloads, t.name)
	}
	for i := 0; err == nil && i < len(protocolSchemas); i++ {
		spec := protocolSchemas[i]
		spec.SplitAt = ycsb.Boundaries(protocolPartitions)
		p := &protocolReport{Schema: spec.Name, Trials: make([]figures, len(trials))}
		if err = c.client.CreateSchema(ctx, spec); err == nil {
			p.subject, err = load(ctx, spec.Name, c.servers, ycsb.Schema{Schema: c.client.Schema(spec.Name)}, protocolRecords)
		}
		r.Protocols = append(r.Protocols, p)
	}
	for round := 0; err == nil && round < l.rounds; round++ {
		for i, t := range trials {
			for _, p := range r.Protocols {
				if err := p.subject.run(ctx, t, &p.Trials[i]); err != nil {
					return nil, err
				}
			}
		}
	}
	for i := 0; err == nil && i < len(c.servers); i++ {
		for j, p := range r.Protocols {
			// A chain does not try a write again whose head has died with it.
			if err == nil && protocolSchemas[j].Replication != kv.Chain {
				err = c.killUnderLoad(ctx, c.servers[i], p)
			}
		}
	}
	return r, err
}

func (c *caracal) killUnderLoad(ctx context.Context, victim *process, p *protocolReport) error {
	ctx, cancel := context.WithTimeout(ctx, waitLimit)
	defer cancel()
	killed := make(chan struct{})
	time.AfterFunc(time.Second/2, func() {
		victim.kill()
		close(killed)
	})
	result, err := p.subject.bench.WithCallers(killCallers).Run(ctx, workload("B"), 2*time.Second)
	<-killed
	p.KillMax.add(result.Max)
	if err = errors.Join(err, victim.start()); err == nil {
		err = c.waitHealthy(ctx)
	}
	if err == nil {
		err = sleep(ctx, 3*time.Second) // for leaders to go back, and anti-entropy to begin
	}
	if err == nil {
		_, err = c.settle(ctx)
	}
	return err
}
