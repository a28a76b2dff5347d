// Package survey asks hosts how they and their partitions are, right now. It is
// part of the server and no API.
package survey

import (
	"bytes"
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/caracal-kv/caracal/balancer/rounds"
	"github.com/caracal-kv/caracal/host/internal/peers"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/vnode"
)

const (
	// reportTimeout is how long a host may take over a report before it counts as down.
	reportTimeout = 1500 * time.Millisecond
	// suspectTimeout is the shorter time for a host that pings show to be down. Such a host is asked all
	// the same, as it may only just be back.
	suspectTimeout = 300 * time.Millisecond
	maxCalls       = 64

	// MaxPage is the most partitions that one page covers; with long ids, fewer.
	MaxPage      = 1000
	pageKeyBytes = 1 << 20

	askReport = wire.Method[query, report](wire.KindReport)
)

// query asks for the partitions that a host leads in Range, or for those that have become small.
// With neither, it asks for the host's totals.
type query struct {
	Range *kv.Range
	Small *rounds.SmallQuery `msgpack:",omitempty"`
}

type report struct {
	Totals Totals
	Led    []vnode.Report
	// Elsewhere names who leads the host's other vnodes in the range.
	Elsewhere []kv.HostID
	Small     *rounds.SmallAnswer `msgpack:",omitempty"`
}

// Totals is what a host holds of users' schemas.
type Totals struct {
	Vnodes, Leaders int
	Bytes           int64
	// Empty says that it has no vnode at all, not even the zero partition's.
	Empty                       bool
	Full                        bool
	MemoryBytes, MemoryCapBytes int64
	// Build and Highest are as in wire.Welcome.
	Build   string      `msgpack:",omitempty"`
	Highest level.Level `msgpack:",omitempty"`
}

// Surveyor makes one host's surveys, and answers the surveys of other hosts.
type Surveyor struct {
	Self   kv.HostID
	Vnodes *vnode.Set
	Peers  *peers.Peers
	Memory *store.Engine
	// Build and Highest describe this host's program.
	Build   string
	Highest level.Level
}

// Serve adds the handler through which other hosts survey this one.
func (s *Surveyor) Serve(handlers wire.Handlers) { askReport.Handle(handlers, s.report) }

func (s *Surveyor) report(_ context.Context, q query) (report, error) {
	var r report
	if small := q.Small; small != nil {
		keys, cursor := s.Vnodes.TakeSmall(small.Cursor, small.Bytes, min(small.Limit, MaxPage))
		return report{Small: &rounds.SmallAnswer{Cursor: cursor, Keys: keys}}, nil
	}
	if q.Range != nil {
		for _, v := range s.Vnodes.Within(*q.Range) {
			if led, ok := v.Report(); ok && len(r.Led) < 4*MaxPage {
				r.Led = append(r.Led, led)
			} else if leader := v.Leader(); leader != 0 && !slices.Contains(r.Elsewhere, leader) {
				r.Elsewhere = append(r.Elsewhere, leader)
			}
		}
		return r, nil
	}
	return report{Totals: s.Own()}, nil
}

// Own returns this host's totals.
func (s *Surveyor) Own() (t Totals) {
	held, _ := s.Vnodes.Totals()
	t.Vnodes = held.Vnodes
	t.Leaders = held.Leaders
	t.Bytes = held.Bytes
	t.Empty = s.Vnodes.Len() == 0
	t.Full = s.Peers.Full(s.Self, kv.Disk) || s.Peers.Full(s.Self, kv.Memory)
	t.MemoryBytes, t.MemoryCapBytes = s.Memory.Held()
	t.Build = s.Build
	t.Highest = s.Highest
	return t
}

// ask queries the hosts in parallel, and calls take with each answer. The calls of take do not overlap.
func (s *Surveyor) ask(ctx context.Context, hosts []kv.HostID, q query, take func(kv.HostID, report)) {
	s.askEach(ctx, hosts, func(kv.HostID) query { return q }, take)
}

// askEach is ask with a query for each host.
func (s *Surveyor) askEach(ctx context.Context, hosts []kv.HostID, queryFor func(kv.HostID) query, take func(kv.HostID, report)) {
	var mu sync.Mutex
	var calls errgroup.Group
	calls.SetLimit(maxCalls)
	for _, host := range hosts {
		calls.Go(func() error {
			timeout := reportTimeout
			if !s.Peers.Up(host) {
				timeout = suspectTimeout
			}
			ctx, cancel := context.WithTimeout(ctx, timeout)
			defer cancel()
			if r, err := askReport.Call(ctx, s.Peers.Caller(host), queryFor(host)); err == nil {
				mu.Lock()
				defer mu.Unlock()
				take(host, r)
			}
			return nil
		})
	}
	_ = calls.Wait()
}

// Hosts returns the totals of the hosts that answer, and the ids of the others.
// Removed hosts are in neither.
func (s *Surveyor) Hosts(ctx context.Context, table *lut.Table) (up map[kv.HostID]Totals, down []kv.HostID) {
	var hosts []kv.HostID
	for _, host := range table.Hosts() {
		if host.State != lut.Removed {
			hosts = append(hosts, host.ID)
		}
	}
	up = map[kv.HostID]Totals{}
	s.ask(ctx, hosts, query{}, func(host kv.HostID, r report) { up[host] = r.Totals })
	down = slices.DeleteFunc(hosts, func(host kv.HostID) bool {
		_, answered := up[host]
		return answered
	})
	return up, down
}

// HostsPatiently is Hosts for a decision with lasting effects. If any host does not answer, it asks
// again after a pause, because that host may just be starting.
func (s *Surveyor) HostsPatiently(ctx context.Context, table *lut.Table) (up map[kv.HostID]Totals, down []kv.HostID) {
	up, down = s.Hosts(ctx, table)
	if len(down) > 0 && pace.Sleep(ctx, suspectTimeout) {
		return s.Hosts(ctx, table)
	}
	return up, down
}

// Down returns the hosts that do not answer HostsPatiently.
func (s *Surveyor) Down(ctx context.Context, table *lut.Table) []kv.HostID {
	_, down := s.HostsPatiently(ctx, table)
	return down
}

// Small asks hosts which of their partitions have become small, and returns the answers that arrive.
func (s *Surveyor) Small(ctx context.Context, queries map[kv.HostID]rounds.SmallQuery) map[kv.HostID]rounds.SmallAnswer {
	answers := map[kv.HostID]rounds.SmallAnswer{}
	queryFor := func(host kv.HostID) query { return query{Small: new(queries[host])} }
	s.askEach(ctx, slices.Sorted(maps.Keys(queries)), queryFor, func(host kv.HostID, r report) {
		if r.Small != nil {
			answers[host] = *r.Small
		}
	})
	return answers
}

// Partition is a partition of the table, with what the leader of its first key says.
type Partition struct {
	lut.Partition
	Leader kv.HostID // zero if none answered
	vnode.Report
}

// Page returns the first partitions of r, at most limit. It does not ask the
// hosts in skip.
func (s *Surveyor) Page(ctx context.Context, table *lut.Table, r kv.Range, limit int, skip []kv.HostID) []Partition {
	var page []Partition
	var hosts []kv.HostID
	keyBytes := 0
	for partition := range table.Partitions(r) {
		page = append(page, Partition{Partition: partition})
		hosts = append(hosts, table.Group(partition.Group)...)
		keyBytes += len(partition.Range.Start)
		if len(page) >= min(limit, MaxPage) || keyBytes > pageKeyBytes {
			break
		}
	}
	if len(page) == 0 {
		return nil
	}
	slices.Sort(hosts)
	hosts = slices.DeleteFunc(slices.Compact(hosts), func(host kv.HostID) bool { return slices.Contains(skip, host) })
	covered := kv.Range{Start: page[0].Range.Start, End: page[len(page)-1].Range.End}
	// Leadership may have passed to a member that is not in the table yet.
	var others []kv.HostID
	take := func(host kv.HostID, r report) {
		for _, led := range r.Led {
			attachReport(page, host, led)
		}
		others = append(others, r.Elsewhere...)
	}
	s.ask(ctx, hosts, query{Range: &covered}, take)
	slices.Sort(others)
	others = slices.DeleteFunc(slices.Compact(others), func(host kv.HostID) bool { return slices.Contains(hosts, host) || slices.Contains(skip, host) })
	s.ask(ctx, slices.Clone(others), query{Range: &covered}, take)
	return page
}

// attachReport gives a leader's report to each partition whose first key it covers, unless that
// partition has a newer report. Two hosts can both report, since a deposed leader may not know it yet.
func attachReport(page []Partition, host kv.HostID, led vnode.Report) {
	keys := led.Descriptor.Range
	i, _ := slices.BinarySearchFunc(page, keys.Start, func(p Partition, key []byte) int { return bytes.Compare(p.Range.Start, key) })
	for ; i < len(page) && keys.Contains(page[i].Range.Start); i++ {
		p := &page[i]
		newer := cmp.Or(cmp.Compare(led.Descriptor.Epoch, p.Descriptor.Epoch), cmp.Compare(led.Term, p.Term)) > 0
		if newer {
			p.Leader = host
			p.Report = led
		}
	}
}
