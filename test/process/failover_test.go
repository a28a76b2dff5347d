package process_test

import (
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
)

func TestKillingEachHostUnderLoadLosesNothing(t *testing.T) {
	cluster := process.StartCluster(t, 3)
	l := startLoad(t, cluster)
	led := 0
	for _, h := range cluster.Hosts {
		leaders := describe(t, cluster, h).Leaders
		led += leaders
		t.Logf("killing %s, which led %d partitions, paused a writer for %v", h.Address, leaders, killAndRestart(cluster, h, l))
	}
	if led == 0 {
		t.Error("no leader was killed")
	}
	l.finish()
}

// BenchmarkFailover reports how long the unluckiest writer waits when a host of
// three is killed: the worst of all kills, and the mean.
func BenchmarkFailover(b *testing.B) {
	cluster := process.StartCluster(b, 3)
	l := startLoad(b, cluster)
	var worst, sum time.Duration
	kills := 0
	for b.Loop() {
		for _, h := range cluster.Hosts {
			pause := killAndRestart(cluster, h, l)
			worst, sum, kills = max(worst, pause), sum+pause, kills+1
		}
	}
	l.finish()
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(worst.Milliseconds()), "max-pause-ms")
	b.ReportMetric(float64(sum.Milliseconds())/float64(kills), "mean-pause-ms")
}

// killAndRestart returns the longest pause of any writer, from the kill until
// the host is back and the cluster healthy.
func killAndRestart(cluster *process.Cluster, h *process.Host, l *load) time.Duration {
	l.takePause()
	h.Kill()
	l.waitForProgress()
	h.Start()
	cluster.WaitHealthy()
	l.waitForProgress()
	return l.takePause()
}

func TestSIGTERMHandsLeadershipOver(t *testing.T) {
	cluster := process.StartCluster(t, 3)
	cluster.Run("balancer", "pause").OK(t) // leaders must stay where they are seen
	l := startLoad(t, cluster)
	leaving := slices.MaxFunc(cluster.Hosts, func(a, b *process.Host) int {
		return describe(t, cluster, a).Leaders - describe(t, cluster, b).Leaders
	})
	before := describe(t, cluster, leaving)
	if before.Leaders == 0 {
		t.Fatal("no host leads anything")
	}

	l.takePause()
	if code := leaving.Terminate(); code != 0 {
		t.Fatalf("exit code %d, want 0", code)
	}
	// Asked once and at once: had the host simply exited, its partitions would
	// have no leader until the others noticed and held elections.
	partitions, err := l.schema.Partitions(process.Context(t))
	check(t, err)
	for _, p := range partitions {
		if p.Leader == 0 || p.Leader == before.ID {
			t.Errorf("the partition at %q has leader %d after host %d has left", p.Range.Start, p.Leader, before.ID)
		}
	}
	l.waitForProgress()
	t.Logf("handing over %d partitions paused a writer for %v", before.Leaders, l.takePause())
	l.finish()
}

func TestSecondSignalExitsAtOnce(t *testing.T) {
	cluster := process.StartCluster(t, 2)
	cluster.Run("balancer", "pause").OK(t) // leaders must stay where they are seen
	leaving, other := cluster.Hosts[0], cluster.Hosts[1]
	if describe(t, cluster, leaving).Leaders == 0 {
		leaving, other = other, leaving
	}
	// With its only successor frozen, the host cannot finish a handover.
	other.Signal(syscall.SIGSTOP)
	leaving.Signal(syscall.SIGTERM)
	leaving.Signal(syscall.SIGINT)
	if code := leaving.Wait(); code != 3 {
		t.Errorf("exit code %d, want 3", code)
	}
	leaving.WaitFor("second signal")
}

// describe returns what the healthy cluster says of one host.
func describe(t *testing.T, cluster *process.Cluster, h *process.Host) kv.Host {
	t.Helper()
	hosts := cluster.WaitHealthy().Hosts
	i := slices.IndexFunc(hosts, func(one kv.Host) bool { return one.Address == h.Address })
	if i < 0 {
		t.Fatalf("%s is not among %+v", h.Address, hosts)
	}
	return hosts[i]
}
