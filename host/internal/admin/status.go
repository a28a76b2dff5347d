package admin

import (
	"context"

	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
)

func (a *Admin) status(ctx context.Context, _ wire.None) (kv.Status, error) {
	table := a.freshest(ctx)
	status := kv.Status{Cluster: table.Cluster, LUTVersion: table.Version}
	totals := a.askTotals(ctx, table)
	for _, host := range table.Hosts() {
		shown := kv.Host{ID: host.ID, Address: host.Address, Zone: host.Zone, State: kv.HostDown}
		if total := totals[host.ID]; total != nil {
			shown.State, shown.Vnodes, shown.Leaders, shown.Bytes = kv.HostUp, total.Vnodes, total.Leaders, total.Bytes
		}
		status.Hosts = append(status.Hosts, shown)
	}
	for _, schema := range table.Schemas() {
		if schema.State != lut.Serving {
			status.PendingPlans++
		}
	}
	answered := func(host kv.HostID) bool { return totals[host] != nil }
	for rest := (kv.Range{}); ; {
		page := a.survey(ctx, table, rest, surveyPartitions, answered)
		if len(page) == 0 {
			break
		}
		for i := range page {
			count(&status, table, &page[i])
		}
		rest.Start = page[len(page)-1].Range.End
	}
	status.Healthy = status.Unavailable == 0 && status.UnderReplicated == 0 && status.PendingPlans == 0
	return status, nil
}

func count(status *kv.Status, table *lut.Table, p *surveyed) {
	wanted := zero.Replicas
	if schema, ok := table.Schema(lut.SchemaOf(p.Range.Start)); ok {
		status.Partitions++
		wanted = schema.Replicas
	}
	switch {
	case !p.Serving:
		status.Unavailable++
	case len(p.Current) < min(wanted, len(table.Hosts())):
		status.UnderReplicated++
	}
}
