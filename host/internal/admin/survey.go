package admin

import (
	"context"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/vnode"
)

const (
	// A host that takes longer than this over a report counts as down.
	reportTimeout = 1500 * time.Millisecond
	// One that is already suspected gets less, as it may only just be back.
	suspectTimeout = 300 * time.Millisecond
	maxAsking      = 64
	// A survey covers this many partitions at a time, or fewer with long ids.
	surveyPartitions = 1000
	surveyKeyBytes   = 1 << 20

	askReport = wire.Method[reportQuery, report](wire.KindReport)
)

// reportQuery asks for the partitions that a host leads in Range, or without
// one, for the host's totals.
type reportQuery struct {
	Range *kv.Range
}

type report struct {
	Vnodes, Leaders int
	Bytes           int64
	Led             []vnode.Report
}

// ServeMembers adds the handler through which other hosts survey this one.
func (a *Admin) ServeMembers(handlers wire.Handlers) { askReport.Handle(handlers, a.report) }

func (a *Admin) report(_ context.Context, query reportQuery) (report, error) {
	var r report
	if query.Range != nil {
		for _, v := range a.Vnodes.Within(*query.Range) {
			if led, ok := v.Report(); ok && len(r.Led) < 4*surveyPartitions {
				r.Led = append(r.Led, led)
			}
		}
		return r, nil
	}
	for _, v := range a.Vnodes.Within(kv.Range{Start: lut.ZeroRange().End}) {
		r.Vnodes++
		r.Bytes += v.Bytes()
		if v.Leader() == a.Self {
			r.Leaders++
		}
	}
	return r, nil
}

// ask returns the reports of those hosts that answer.
func (a *Admin) ask(ctx context.Context, hosts map[kv.HostID]bool, query reportQuery) map[kv.HostID]*report {
	var mu sync.Mutex
	reports := map[kv.HostID]*report{}
	var calls errgroup.Group
	calls.SetLimit(maxAsking)
	for host := range hosts {
		calls.Go(func() error {
			timeout := reportTimeout
			if !a.Peers.Up(host) {
				timeout = suspectTimeout
			}
			ctx, cancel := context.WithTimeout(ctx, timeout)
			defer cancel()
			if r, err := askReport.Call(ctx, a.Peers.Caller(host), query); err == nil {
				mu.Lock()
				defer mu.Unlock()
				reports[host] = &r
			}
			return nil
		})
	}
	_ = calls.Wait()
	return reports
}

func (a *Admin) askTotals(ctx context.Context, table *lut.Table) map[kv.HostID]*report {
	hosts := map[kv.HostID]bool{}
	for _, host := range table.Hosts() {
		hosts[host.ID] = true
	}
	return a.ask(ctx, hosts, reportQuery{})
}

// surveyed is a partition of the table, with what its leader says of it.
type surveyed struct {
	lut.Partition
	leader kv.HostID // zero if none answered
	vnode.Report
}

// survey returns the first partitions of r, at most limit. It asks only the
// hosts for which worthAsking is true.
func (a *Admin) survey(ctx context.Context, table *lut.Table, r kv.Range, limit int, worthAsking func(kv.HostID) bool) []surveyed {
	var page []surveyed
	places := map[string]int{}
	hosts := map[kv.HostID]bool{}
	keyBytes := 0
	for partition := range table.Partitions(r) {
		places[string(partition.Range.Start)] = len(page)
		page = append(page, surveyed{Partition: partition})
		for _, host := range table.Group(partition.Group) {
			if worthAsking(host) {
				hosts[host] = true
			}
		}
		if keyBytes += len(partition.Range.Start); len(page) >= min(limit, surveyPartitions) || keyBytes > surveyKeyBytes {
			break
		}
	}
	if len(page) == 0 {
		return nil
	}
	covered := kv.Range{Start: page[0].Range.Start, End: page[len(page)-1].Range.End}
	for host, r := range a.ask(ctx, hosts, reportQuery{Range: &covered}) {
		for _, led := range r.Led {
			// A deposed leader may not know it yet.
			if i, ok := places[string(led.Descriptor.Range.Start)]; ok && led.Term > page[i].Term {
				page[i].leader, page[i].Report = host, led
			}
		}
	}
	return page
}

func (a *Admin) partitions(ctx context.Context, query wire.PartitionQuery) (wire.PartitionPage, error) {
	table := a.freshest(ctx)
	schema, ok := table.SchemaNamed(query.Schema)
	if !ok {
		var err error
		if schema, err = a.serving(ctx, wire.SchemaQuery{Name: query.Schema}); err != nil {
			return wire.PartitionPage{}, err
		}
		table = a.Feed.Table()
	}
	var page wire.PartitionPage
	for _, p := range a.survey(ctx, table, schema.ID.Range(kv.Range{Start: query.From}), query.Limit, func(kv.HostID) bool { return true }) {
		page.Partitions = append(page.Partitions, kv.Partition{
			Schema: schema.Name, Range: lut.UserRange(p.Range), Hosts: table.Group(p.Group),
			Leader: p.leader, Bytes: p.Bytes, OpsPerSecond: p.OpsPerSecond,
		})
	}
	return page, nil
}
