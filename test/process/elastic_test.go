package process_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
)

const (
	balancePeriod = 500 * time.Millisecond
	// settleTime is how long a balance must last to count as the end, and not a
	// moment between two rounds.
	settleTime = 4 * balancePeriod
)

func TestClusterGrowsHealsAndShrinksUnderLoad(t *testing.T) {
	const splitBytes = 256 << 10
	cluster := process.StartCluster(t, 3)
	c := cluster.Dial()
	defer explainFailure(t, c)
	cluster.Run("config", "set", "split.size", fmt.Sprint(splitBytes)).OK(t)
	cluster.Run("config", "set", "balance.period", balancePeriod.String()).OK(t)
	cluster.Run("config", "set", "host.dead-after", "5s").OK(t)

	began := time.Now()
	u := storeUsers(t, c, 12<<10, 1<<10)
	t.Logf("stored %d bytes in %v", u.bytes(), since(began))
	u.start(pace{end: len(u.writes), perSecond: 400, writeShare: 0.25})
	status := watchStatus(t, cluster, 0, func(status kv.Status) error {
		if int64(status.Partitions) < u.bytes()/splitBytes {
			return errors.New("some partition is still over split.size")
		}
		return nil
	})
	t.Logf("%d partitions after %v", status.Partitions, since(began))

	began = time.Now()
	for range 3 {
		cluster.Join()
	}
	status = watchStatus(t, cluster, settleTime, func(status kv.Status) error {
		switch fullest, total := fullness(status); {
		case len(status.Hosts) < 6 || !status.Healthy || status.PendingPlans > 0:
			return errors.New("the cluster is not at rest on six hosts")
		case total < 3*u.bytes()*9/10:
			return fmt.Errorf("the hosts report %d bytes for three copies of %d", total, u.bytes())
		case fullest > 1.15:
			return fmt.Errorf("the fullest host has %.3f times the mean", fullest)
		}
		return nil
	})
	fullest, _ := fullness(status)
	t.Logf("%v after three hosts were added, the fullest has %.3f times the mean bytes, in %d partitions", since(began.Add(settleTime)), fullest, status.Partitions)
	logDecisions(t, cluster)

	// The first three hosts were given the zero partition.
	lost := kv.HostID(1 + rand.IntN(3))
	killed := hostOf(t, cluster, status, lost)
	began = time.Now()
	killed.Kill()
	cluster.Forget(killed)
	watchStatus(t, cluster, 0, func(status kv.Status) error {
		// Until a move is over, the table lists the old host beside the new.
		if !status.Healthy || status.PendingPlans > 0 || !slices.ContainsFunc(status.Hosts, func(h kv.Host) bool { return h.ID == lost && h.State == kv.HostDead }) {
			return fmt.Errorf("the cluster has not got over host %d", lost)
		}
		return nil
	})
	t.Logf("healthy %v after host %d was killed", since(began), lost)
	wantCopies(t, cluster, lost)
	cluster.Run("host", "remove", fmt.Sprint(lost)).OK(t)
	killed.Start()
	wantExitAsRemoved(t, killed)

	// The other two go as well, so nothing ends on a host that it began on.
	for id := kv.HostID(1); id <= 3; id++ {
		if id != lost {
			drainAndRemove(t, cluster, id, hostOf(t, cluster, status, id))
		}
	}
	if status = cluster.WaitHealthy(); len(status.Hosts) != 3 {
		t.Errorf("want three hosts, got %+v", status.Hosts)
	}
	u.waitForProgress()
	u.finish()
	logDecisions(t, cluster)
}

// fullness returns the fullest host's bytes over the mean, and all hosts' bytes.
func fullness(status kv.Status) (fullest float64, total int64) {
	var most int64
	for _, h := range status.Hosts {
		most, total = max(most, h.Bytes), total+h.Bytes
	}
	return float64(most) * float64(len(status.Hosts)) / float64(total), total
}

func drainAndRemove(t *testing.T, cluster *process.Cluster, id kv.HostID, h *process.Host) {
	t.Helper()
	began := time.Now()
	cluster.Run("host", "drain", fmt.Sprint(id)).OK(t)
	t.Logf("drained host %d in %v", id, since(began))
	cluster.Run("host", "remove", fmt.Sprint(id)).OK(t)
	wantExitAsRemoved(t, h)
	cluster.Forget(h)
}

func wantExitAsRemoved(t *testing.T, h *process.Host) {
	t.Helper()
	code := h.Wait()
	// The log comes first, and the error is the one line after it.
	_, last, _ := strings.Cut("\n"+h.Output(), "\ncaracal: ")
	if code != 3 || strings.Count(last, "\n") != 1 || !strings.Contains(last, "has been removed") || strings.Contains(last, "start it again") {
		t.Errorf("got exit code %d and %q, want 3 and one line that says the host was removed", code, last)
	}
}

func TestClusterOfOneGrowsAndOutlivesItsFirstHost(t *testing.T) {
	cluster := process.StartAlone(t)
	c := cluster.Dial()
	defer explainFailure(t, c)
	cluster.Run("schema", "create", "words", "--split-at", "g,n,t").OK(t)
	cluster.Run("put", "--schema", "words", "quince", "yellow").OK(t)
	u := storeUsers(t, c, 1<<10, 1<<10)
	u.start(pace{end: len(u.writes), perSecond: 400, writeShare: 0.5})

	began := time.Now()
	cluster.Join()
	cluster.Join()
	cluster.WaitHealthy()
	t.Logf("three copies of everything %v after two hosts were added", since(began))
	wantCopies(t, cluster, 0)

	first := cluster.Hosts[0]
	first.Kill()
	cluster.Forget(first)
	u.waitForProgress()
	u.finish()
	if got := cluster.Run("get", "--schema", "words", "quince").OK(t); got != "yellow" {
		t.Errorf("get printed %q, want yellow", got)
	}
	// Only a zero partition that has grown too can take this write.
	cluster.Run("config", "set", "route.max-hops", "5").OK(t)
}

func TestRemovedHostStaysOut(t *testing.T) {
	cluster := process.StartCluster(t, 4)
	leaving := hostOf(t, cluster, cluster.WaitHealthy(), 1)
	drainAndRemove(t, cluster, 1, leaving)
	leaving.Start()
	wantExitAsRemoved(t, leaving)
	wantPutAndGet(t, cluster.Run)
}
