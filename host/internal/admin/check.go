package admin

import (
	"cmp"
	"context"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/caracal-kv/caracal/host/internal/router"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/replication/dataplane"
	"github.com/caracal-kv/caracal/vnode"
)

const (
	// checkPage is how many partitions one call checks, in parallel.
	checkPage = 8
	// A partition is given so many tries, as it may be changing its leader or
	// catching a replica up.
	checkTries   = 3
	checkPause   = 300 * time.Millisecond
	checkTimeout = 15 * time.Second

	askDigest = wire.Method[vnode.Checkpoint, vnode.Digest](wire.KindDigest)
)

// ServeMembers adds the handlers through which other hosts check this report.
func (a *Admin) ServeMembers(handlers wire.Handlers) {
	askDigest.Handle(handlers, a.Vnodes.Digest)
}

// check compares the replicas of the next few partitions, from a key that includes its schema's prefix.
func (a *Admin) check(ctx context.Context, from []byte) (wire.CheckPage, error) {
	table, _, err := a.query(ctx, zero.Query{})
	if err != nil {
		return wire.CheckPage{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	var page wire.CheckPage
	var ranges []kv.Range
	for p := range table.Partitions(kv.Range{Start: from}) {
		if len(ranges) == checkPage {
			page.Resume = p.Range.Start
			break
		}
		if schema, ok := table.Schema(lut.SchemaOf(p.Range.Start)); !ok || schema.State == lut.Serving {
			ranges = append(ranges, p.Range)
		}
	}
	checks := make([]kv.CheckReport, len(ranges))
	var calls errgroup.Group
	for i, r := range ranges {
		calls.Go(func() error {
			checks[i] = a.checkRange(ctx, table, r)
			return nil
		})
	}
	_ = calls.Wait()
	for _, report := range checks {
		page.Add(report)
	}
	return page, nil
}

// checkRange checks a range that is one partition in the table, and may have split since.
func (a *Admin) checkRange(ctx context.Context, table *lut.Table, r kv.Range) kv.CheckReport {
	var all wire.CheckPage
	for !r.Empty() {
		found := a.checkOwnerWithRetries(ctx, r)
		report := kv.CheckReport{Partitions: 1, Replicas: found.replicas}
		name := table.Name(found.owned)
		for _, text := range found.differences {
			report.Differences = append(report.Differences, name+": "+text)
		}
		for _, text := range found.unchecked {
			report.Unchecked = append(report.Unchecked, name+": "+text)
		}
		all.Add(report)
		r.Start = found.owned.End
	}
	return all.Check
}

// checkOwnerWithRetries repeats checkOwner while something could not be checked.
func (a *Admin) checkOwnerWithRetries(ctx context.Context, r kv.Range) findings {
	found := a.checkOwner(ctx, r)
	for range checkTries - 1 {
		if len(found.unchecked) == 0 || !pace.Sleep(ctx, checkPause) {
			break
		}
		found = a.checkOwner(ctx, r)
	}
	return found
}

// findings is the result of checking one partition.
type findings struct {
	// owned is the range that the findings cover.
	owned                  kv.Range
	replicas               int
	differences, unchecked []string
}

// checkOwner checks the partition that owns the first key of r.
func (a *Admin) checkOwner(ctx context.Context, r kv.Range) findings {
	first := kv.Range{Start: r.Start, End: kv.After(r.Start)}
	_, before, err := a.query(ctx, zero.Query{Descriptors: &first, PlansIn: &first})
	if err != nil {
		return findings{owned: r, unchecked: []string{err.Error()}}
	}
	at, err := router.Decode[vnode.Checkpoint](a.Router.Do(ctx, op.Op{Kind: op.Checkpoint, Key: r.Start}))
	if err != nil {
		return findings{owned: r, unchecked: []string{err.Error()}}
	}
	found := a.compareReplicas(ctx, &at)
	_, after, err := a.query(ctx, zero.Query{Descriptors: &first, PlansIn: &first})
	switch {
	case err != nil:
		found.unchecked = append(found.unchecked, err.Error())
	case before.Planned || after.Planned || !reflect.DeepEqual(before.Descriptors, after.Descriptors):
		// While a plan is open the table is meant to be behind.
	case len(after.Descriptors) != 1 || !sameDescriptor(&after.Descriptors[0], &at.Descriptor):
		found.differences = append(found.differences, fmt.Sprintf("the partition is log %d on hosts %v at epoch %d, which is not what the table has",
			at.Descriptor.Log, at.Descriptor.Hosts(), at.Descriptor.Epoch))
	}
	return found
}

func sameDescriptor(a, b *lut.Descriptor) bool {
	return a.Log == b.Log && a.Epoch == b.Epoch && a.Range.Equal(b.Range) && slices.Equal(a.Members, b.Members)
}

// compareReplicas compares the digests that the replicas have made at one entry of their log.
func (a *Admin) compareReplicas(ctx context.Context, at *vnode.Checkpoint) findings {
	hosts := at.Descriptor.Hosts()
	if at.Descriptor.Rules != nil {
		return a.compareDataPlane(ctx, &at.Descriptor)
	}
	digests := make([]vnode.Digest, len(hosts))
	failures := make([]error, len(hosts))
	var calls errgroup.Group
	for i, host := range hosts {
		calls.Go(func() error {
			digests[i], failures[i] = askDigest.Call(ctx, a.Peers.Caller(host), *at)
			return nil
		})
	}
	_ = calls.Wait()
	found := findings{owned: at.Descriptor.Range}
	var shown []string
	distinct := map[vnode.Digest]bool{}
	for i, host := range hosts {
		if d := digests[i]; failures[i] == nil {
			found.replicas++
			distinct[d] = true
			shown = append(shown, fmt.Sprintf("host %d has %d records (data %x, state %x)", host, d.Records, d.Data[:4], d.State[:4]))
		} else {
			found.unchecked = append(found.unchecked, fmt.Sprintf("host %d: %v", host, failures[i]))
		}
	}
	if len(distinct) > 1 {
		// A difference stands whatever else could not be checked.
		found.differences = []string{fmt.Sprintf("the replicas differ at entry %d: %s", at.Index, strings.Join(shown, ", "))}
		found.unchecked = nil
	}
	return found
}

// compareDataPlane has one voter compare its cells, the versioned values of its keys, with those of
// the other replicas. Data in the data plane passes through no log, so there is no common entry to compare at.
func (a *Admin) compareDataPlane(ctx context.Context, d *lut.Descriptor) findings {
	host := cmp.Or(lut.Choose(0, d.Hosts(), 0, a.Peers.Up), d.Members[0].Host)
	found, err := dataplane.Compare.Call(ctx, a.Peers.Caller(host), d.Log)
	if err != nil {
		found.Unchecked = []string{fmt.Sprintf("host %d: %v", host, err)}
	}
	if len(found.Differences) > 0 {
		found.Unchecked = nil
	}
	return findings{owned: d.Range, replicas: found.Replicas, differences: found.Differences, unchecked: found.Unchecked}
}
