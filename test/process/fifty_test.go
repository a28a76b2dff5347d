package process_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
)

func TestFiftyHostsBootstrapAndServe(t *testing.T) {
	onlyIfLong(t)
	const hosts, partitions = 50, 100
	cluster := process.NewCluster(t, hosts, "--cache", "8MiB")
	began := time.Now()
	for _, h := range cluster.Hosts {
		h.Start()
	}
	cluster.WaitHealthy()
	t.Logf("%d hosts were healthy %v after the first was started", hosts, since(began))
	defer explainFailure(t, cluster.Dial())
	logMemory(t, cluster)

	began = time.Now()
	cluster.Run("schema", "create", "wide", "--partitions", fmt.Sprint(partitions)).OK(t)
	status := cluster.WaitHealthy()
	t.Logf("%d partitions were healthy after %v", partitions, since(began))
	for _, h := range status.Hosts {
		if h.Vnodes == 0 {
			t.Errorf("host %d has no replica", h.ID)
		}
	}

	list := runJSON[[]kv.Partition](t, cluster, "partition", "list", "--schema", "wide")
	if len(list) != partitions {
		t.Fatalf("got %d partitions, want %d", len(list), partitions)
	}
	// Each partition is written through one host, and read through another.
	began = time.Now()
	for i, p := range list {
		key, value := fmt.Sprintf("%x00", p.Range.Start), fmt.Sprint("value ", i)
		through := func(h *process.Host, args ...string) string {
			return process.Run(t, append(args, "--hex", "--schema", "wide", "--addr", h.Address, "--timeout", "30s")...).OK(t)
		}
		through(cluster.Hosts[i%hosts], "put", key, value)
		if got := through(cluster.Hosts[(i+hosts/2)%hosts], "get", key); got != value {
			t.Errorf("%s holds %q, want %q", key, got, value)
		}
	}
	t.Logf("a put and a get on each partition took %v", since(began))
	logMemory(t, cluster)
}

func logMemory(t *testing.T, cluster *process.Cluster) {
	t.Helper()
	var total int64
	for _, h := range cluster.Hosts {
		resident, err := h.ResidentBytes()
		if err != nil {
			t.Logf("resident memory is not known: %v", err)
			return
		}
		total += resident
	}
	t.Logf("the processes have %d MiB resident in all", total>>20)
}
