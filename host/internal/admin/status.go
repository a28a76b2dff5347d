package admin

import (
	"context"
	"time"

	"github.com/caracal-kv/caracal/balancer/rounds"
	"github.com/caracal-kv/caracal/host/internal/access"
	"github.com/caracal-kv/caracal/host/internal/survey"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
)

// Status asks every host how it is.
func (a *Admin) Status(ctx context.Context) kv.Status {
	table, answer := a.freshest(ctx)
	status := kv.Status{Cluster: table.Cluster, LUTVersion: table.Version, Level: int(table.Level())}
	up, down := a.Surveyor.Hosts(ctx, table)
	active := activeHosts(table)
	for _, host := range table.Hosts() {
		if totals, answered := up[host.ID]; host.State != lut.Removed {
			status.Hosts = append(status.Hosts, showHost(host, totals, answered))
		}
	}
	for rest := (kv.Range{}); ; {
		page := a.Surveyor.Page(ctx, table, rest, survey.MaxPage, down)
		if len(page) == 0 {
			break
		}
		for i := range page {
			count(&status, table, &page[i], active)
		}
		rest.Start = page[len(page)-1].Range.End
	}
	for _, schema := range table.Schemas() {
		if schema.State != lut.Serving {
			status.PendingPlans++
		}
		if r := schema.Resumed; r != (lut.Resumed{}) {
			status.Resumed = append(status.Resumed, kv.Resumption{Schema: schema.Name, Time: time.Unix(0, r.At).UTC(), FromSurvivor: r.FromSurvivor, Empty: r.Empty})
		}
	}
	// Balancing is no illness, but a schema that cannot be used yet is.
	status.Healthy = status.Unavailable == 0 && status.UnderReplicated == 0 && status.PendingPlans == 0
	status.PendingPlans += answer.OpenPlans
	return status
}

func showHost(host lut.Host, totals survey.Totals, answered bool) kv.Host {
	shown := kv.Host{ID: host.ID, Address: host.Address, Zone: host.Zone, Vnodes: totals.Vnodes, Leaders: totals.Leaders, Bytes: totals.Bytes}
	shown.MemoryBytes, shown.MemoryCapBytes = totals.MemoryBytes, totals.MemoryCapBytes
	if answered {
		shown.Build, shown.HighestLevel = level.BuildName(totals.Build), int(totals.Highest.OrFirst())
	}
	switch {
	case !answered && host.Dead:
		shown.State = kv.HostDead
	case !answered:
		shown.State = kv.HostDown
	case host.State == lut.Draining && totals.Empty:
		shown.State = kv.HostDrained
	case host.State == lut.Draining:
		shown.State = kv.HostDraining
	case totals.Full:
		shown.State = kv.HostFull
	default:
		shown.State = kv.HostUp
	}
	return shown
}

func count(status *kv.Status, table *lut.Table, p *survey.Partition, activeHosts int) {
	if _, ofUsers := table.Schema(lut.SchemaOf(p.Range.Start)); ofUsers {
		status.Partitions++
	}
	switch {
	case !p.Serving:
		status.Unavailable++
	case len(p.Current) < wantedReplicas(table, p, activeHosts):
		status.UnderReplicated++
	}
}

func (a *Admin) partitions(ctx context.Context, query wire.PartitionQuery) (wire.PartitionPage, error) {
	if refusal := access.Schema(access.Of(ctx), query.Schema, false); refusal != nil {
		return wire.PartitionPage{}, refusal
	}
	table, _ := a.freshest(ctx)
	schema, ok := table.SchemaNamed(query.Schema)
	if !ok {
		var err error
		if schema, err = a.serving(ctx, wire.SchemaQuery{Name: query.Schema}); err != nil {
			return wire.PartitionPage{}, err
		}
		table = a.Feed.Table()
	}
	var page wire.PartitionPage
	for _, p := range a.Surveyor.Page(ctx, table, schema.ID.Range(kv.Range{Start: query.From}), query.Limit, nil) {
		page.Partitions = append(page.Partitions, kv.Partition{
			Schema: schema.Name, Range: lut.UserRange(p.Range), Hosts: table.Group(p.Group),
			Leader: p.Leader, Bytes: p.Bytes, OpsPerSecond: p.OpsPerSecond,
			Pinned: p.Leader != 0 && p.Descriptor.Boundary == lut.Pinned && len(p.Range.Start) > op.PrefixBytes,
		})
	}
	return page, nil
}

func (a *Admin) balance(ctx context.Context, _ wire.None) (kv.Balance, error) {
	table, answer, err := a.query(ctx, zero.Query{Stats: true, Running: true})
	if err != nil {
		return kv.Balance{}, err
	}
	balance := kv.Balance{Paused: table.Paused, Running: answer.Decisions()}
	balance.DiskImbalance, balance.LoadImbalance = rounds.Imbalance(table, answer.Stats)
	return balance, nil
}

func (a *Admin) decisions(ctx context.Context, limit int) ([]kv.Decision, error) {
	if limit < 0 {
		return nil, kv.ErrInvalid.Withf("a limit cannot be negative")
	}
	_, answer, err := a.query(ctx, zero.Query{Journal: &zero.JournalQuery{Limit: limit}})
	return answer.Decisions(), err
}
