package process_test

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
)

// lookEvery keeps a test that watches a cluster from taking the cores it needs.
const lookEvery = 250 * time.Millisecond

// runJSON runs a command that must succeed, and decodes what it prints.
func runJSON[T any](t *testing.T, cluster *process.Cluster, args ...string) (result T) {
	t.Helper()
	check(t, json.Unmarshal([]byte(cluster.Run(append(args, "--json")...).OK(t)), &result))
	return result
}

// watchStatus waits until want has accepted every status for a while.
func watchStatus(t *testing.T, cluster *process.Cluster, while time.Duration, want func(kv.Status) error) (status kv.Status) {
	t.Helper()
	look := time.NewTicker(lookEvery)
	defer look.Stop()
	process.Eventually(t, func() error {
		for began := time.Now(); ; {
			<-look.C
			status = runJSON[kv.Status](t, cluster, "status")
			if err := want(status); err != nil {
				return fmt.Errorf("%w: %+v", err, status)
			}
			if time.Since(began) >= while {
				return nil
			}
		}
	})
	return status
}

// hostOf returns the process of the host with an id.
func hostOf(t *testing.T, cluster *process.Cluster, status kv.Status, id kv.HostID) *process.Host {
	t.Helper()
	for _, h := range cluster.Hosts {
		if slices.ContainsFunc(status.Hosts, func(one kv.Host) bool { return one.ID == id && one.Address == h.Address }) {
			return h
		}
	}
	t.Fatalf("host %d is not among %+v", id, status.Hosts)
	return nil
}

// wantCopies checks that every partition has three replicas, none on the host without.
func wantCopies(t *testing.T, cluster *process.Cluster, without kv.HostID) {
	t.Helper()
	for _, p := range runJSON[[]kv.Partition](t, cluster, "partition", "list") {
		if len(p.Hosts) != 3 || slices.Contains(p.Hosts, without) {
			t.Errorf("the partition of %s at %q is on hosts %v", p.Schema, p.Range.Start, p.Hosts)
		}
	}
}

// explainFailure prints the status and the balancer's log if the test has failed. Defer it: by
// the time of a cleanup, hosts that joined later have been killed.
func explainFailure(t *testing.T, c *client.Client) {
	if !t.Failed() {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	status, err := c.Status(ctx)
	t.Logf("the status (%v): %+v", err, status)
	decisions, err := c.Decisions(ctx, 300)
	var log strings.Builder
	for _, d := range decisions {
		fmt.Fprintf(&log, "%s %s %s: %s\n", d.Time.Format("15:04:05.000"), d.State, d.Action, d.Reason)
	}
	t.Logf("the balancer's log (%v):\n%s", err, &log)
}

// logDecisions logs how many decisions of each kind the cluster has made so far.
func logDecisions(t *testing.T, cluster *process.Cluster) {
	t.Helper()
	counts := map[string]int{}
	for _, d := range runJSON[[]kv.Decision](t, cluster, "balancer", "log", "--limit", "10000") {
		verb, _, _ := strings.Cut(d.Action, " ")
		counts[verb+"/"+string(d.State)]++
	}
	t.Logf("decisions so far: %v", counts)
}

func since(began time.Time) time.Duration { return time.Since(began).Round(10 * time.Millisecond) }
