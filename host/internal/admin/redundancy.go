package admin

import (
	"context"

	"github.com/caracal-kv/caracal/host/internal/survey"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
)

// CheckRedundancy goes through the partitions from a key on, and stops at the first that does not
// have all its replicas up and caught up. It returns the key at which to go on, and what is
// wrong there. The error is nil if it has reached the end.
//
// A caller that goes on from that key gets to the end even if, in a large and busy cluster, some
// partition is always being moved.
func (a *Admin) CheckRedundancy(ctx context.Context, from []byte) (resume []byte, _ error) {
	table, _, err := a.query(ctx, zero.Query{})
	if err != nil {
		return from, err
	}
	active := activeHosts(table)
	for {
		page := a.Surveyor.Page(ctx, table, kv.Range{Start: from}, survey.MaxPage, nil)
		if len(page) == 0 {
			return from, nil
		}
		for i := range page {
			if err := checkReplicas(table, &page[i], active); err != nil {
				return from, err
			}
			from = page[i].Range.End
		}
	}
}

func checkReplicas(table *lut.Table, p *survey.Partition, activeHosts int) error {
	// A partition that has yet to shrink needs the majority of all its voters.
	voters := 0
	for _, member := range p.Descriptor.Members {
		if member.Voted() {
			voters++
		}
	}
	wanted := max(wantedReplicas(table, p, activeHosts), voters)
	if p.Serving && len(p.Current) >= wanted {
		return nil
	}
	// Anyone may ask whether a host is ready, so this names no schema and no key.
	const advice = "see `caracal status`, and start a host that is down, or remove it if it is gone for good"
	hosts := table.Group(p.Group)
	if !p.Serving {
		return kv.ErrUnavailable.Withf("no other host may be stopped yet, as a partition on hosts %v does not serve: %s", hosts, advice)
	}
	return kv.ErrUnavailable.Withf("no other host may be stopped yet, as a partition on hosts %v has %d of its %d replicas: %s", hosts, len(p.Current), wanted, advice)
}

// wantedReplicas returns how many replicas a partition should have, of those that the hosts allow.
func wantedReplicas(table *lut.Table, p *survey.Partition, activeHosts int) int {
	wanted := zero.Replicas
	if schema, ok := table.Schema(lut.SchemaOf(p.Range.Start)); ok {
		wanted = schema.Replicas
	}
	return min(wanted, activeHosts)
}

func activeHosts(table *lut.Table) (count int) {
	for _, host := range table.Hosts() {
		if host.State == lut.Active {
			count++
		}
	}
	return count
}
