package recovery

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/vnode"
)

// electionWait is how long a partition that has a majority may take to elect a leader.
const electionWait = 6 * time.Second

func errStoppedAnswering(cause error) error {
	return kv.ErrUnavailable.Withf("a host stopped answering: %v", cause)
}

// assess finds out which hosts are left, and what they have. It changes nothing.
func (r *Recovery) assess(ctx context.Context) (*assessment, error) {
	a := &assessment{table: r.Feed.Table(), started: time.Now()}
	if err := r.findSurvivors(ctx, a); err != nil {
		return nil, err
	}
	a.table = a.table.With(a.unknownSchemas())
	if err := r.refresh(ctx, a); err != nil {
		return nil, err
	}
	leadsZero := func(replica *vnode.Survivor) bool { return replica.Descriptor.Log == lut.ZeroLog && replica.Serving }
	if !slices.ContainsFunc(a.replicas, leadsZero) {
		a.zeroLost = true
		return a, nil
	}
	answer, err := r.Router.Query(ctx, zero.Query{})
	if err != nil {
		return nil, kv.ErrUnavailable.Withf("the zero partition is changing leader: %v", err)
	}
	// A zero partition that is behind a host's table is left over from an interrupted recovery.
	a.zeroLost = answer.Version < a.table.Version
	return a, nil
}

// findSurvivors sorts the hosts into survivors and lost hosts, and finds the newest table among the
// survivors. If that table has more hosts, it starts again with that table.
func (r *Recovery) findSurvivors(ctx context.Context, a *assessment) error {
	for {
		hosts := a.table.Hosts()
		a.lost = r.Surveyor.Down(ctx, a.table)
		a.survivors = nil
		for _, host := range hosts {
			if host.State != lut.Removed && !slices.Contains(a.lost, host.ID) {
				a.survivors = append(a.survivors, host.ID)
			}
		}
		if !slices.Contains(a.survivors, r.Self) {
			return kv.ErrRefused.Withf("host %d is not fit to recover the cluster: use --addr with another", r.Self)
		}
		newest, err := r.listReplicas(ctx, a)
		if err != nil {
			return errStoppedAnswering(err)
		}
		if newest == 0 {
			return nil
		}
		table, err := r.hosts.fetchTable(ctx, newest)
		if err != nil {
			return errStoppedAnswering(err)
		}
		a.table = table
		if len(table.Hosts()) == len(hosts) {
			return nil
		}
	}
}

// listReplicas fills a.replicas from the survivors' inventories. It returns the host with the newest
// table, or zero if no table is newer than a.table.
func (r *Recovery) listReplicas(ctx context.Context, a *assessment) (newest kv.HostID, err error) {
	var mu sync.Mutex
	newestVersion := a.table.Version
	addPage := func(host kv.HostID, page inventoryPage) {
		mu.Lock()
		defer mu.Unlock()
		if page.Version > newestVersion {
			newestVersion = page.Version
			newest = host
		}
		for _, replica := range page.Replicas {
			a.replicas = append(a.replicas, &vnode.Survivor{Host: host, ReplicaInfo: replica})
		}
	}
	a.replicas = nil
	err = inParallel(a.survivors, func(host kv.HostID) error {
		from := []byte{}
		for {
			page, err := r.hosts.inventory(ctx, host, from)
			if err != nil {
				return err
			}
			addPage(host, page)
			if len(page.Resume) == 0 {
				return nil
			}
			from = page.Resume
		}
	})
	return newest, err
}

// refresh brings the assessment's replicas and pieces up to date. It first waits until every partition
// that has a majority among the survivors serves: a partition that is merely between two leaders
// must not be taken for lost.
func (r *Recovery) refresh(ctx context.Context, a *assessment) error {
	start := time.Now()
	for {
		if _, err := r.listReplicas(ctx, a); err != nil {
			return errStoppedAnswering(err)
		}
		leaderless := a.markFollowers()
		if leaderless == nil {
			a.choosePieces()
			return nil
		}
		if time.Since(start) > electionWait || !pace.Sleep(ctx, pollPause) {
			return kv.ErrUnavailable.Withf("%s has a majority of its hosts and yet no leader: see that they reach each other", a.table.Name(leaderless.Descriptor.Range))
		}
	}
}
