package admin

import (
	"context"
	"time"

	"github.com/caracal-kv/caracal/host/internal/access"
	"github.com/caracal-kv/caracal/host/internal/survey"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// Status asks every host for its state and for the state of the partitions that it leads.
func (a *Admin) Status(ctx context.Context) kv.Status {
	table, answer := a.freshest(ctx)
	status := kv.Status{Cluster: table.Cluster, LUTVersion: table.Version, Level: int(table.Level())}
	up, down := a.Surveyor.Hosts(ctx, table)
	active := activeHosts(table)
	for _, host := range table.Hosts() {
		if host.State != lut.Removed {
			totals, answered := up[host.ID]
			status.Hosts = append(status.Hosts, showHost(host, totals, answered))
		}
	}
	var rest kv.Range
	for {
		page := a.Surveyor.Page(ctx, table, rest, survey.MaxPage, down)
		if len(page) == 0 {
			break
		}
		for i := range page {
			countPartition(&status, table, &page[i], active)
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
	// So far PendingPlans counts the schemas that cannot be used, which make the cluster unhealthy.
	// Open plans are ordinary balancing, and do not.
	status.Healthy = status.Unavailable == 0 && status.UnderReplicated == 0 && status.PendingPlans == 0
	status.PendingPlans += answer.OpenPlans
	return status
}

func showHost(host lut.Host, totals survey.Totals, answered bool) kv.Host {
	shown := kv.Host{ID: host.ID, Address: host.Address, Zone: host.Zone, Vnodes: totals.Vnodes, Leaders: totals.Leaders, Bytes: totals.Bytes}
	shown.MemoryBytes = totals.MemoryBytes
	shown.MemoryCapBytes = totals.MemoryCapBytes
	if answered {
		shown.Build = level.BuildName(totals.Build)
		shown.HighestLevel = int(totals.Highest.OrFirst())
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

func countPartition(status *kv.Status, table *lut.Table, p *survey.Partition, activeHosts int) {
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
		schema, err = a.serving(ctx, wire.SchemaQuery{Name: query.Schema})
		if err != nil {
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
