package console

import (
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp/kb"

	"github.com/caracal-kv/caracal/kv"
)

const (
	manyPartitions = 10_000
	manyHosts      = 100
	hotPartition   = 7321
)

// largeCluster stands in for the status and the partitions of a large cluster. A real host serves the rest.
type largeCluster struct {
	// split adds a boundary, and silent holds the status back until awake is closed.
	split, silent atomic.Bool
	awake         chan struct{}
	// replicas replaces those of the first partition.
	replicas atomic.Pointer[[]kv.HostID]
}

func newLargeCluster(t *testing.T) (_ *largeCluster, origin string) {
	l, mux := &largeCluster{awake: make(chan struct{})}, http.NewServeMux()
	mux.Handle("/", httputil.NewSingleHostReverseProxy(must(url.Parse(newCluster(t, 1, "").origin))))
	mux.HandleFunc("/v1/partitions", func(w http.ResponseWriter, _ *http.Request) { _ = json.NewEncoder(w).Encode(l.partitions()) })
	mux.HandleFunc("/v1/status", func(w http.ResponseWriter, r *http.Request) {
		if l.silent.Load() {
			select {
			case <-r.Context().Done():
			case <-l.awake:
			}
		}
		_ = json.NewEncoder(w).Encode(l.status())
	})
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return l, server.URL
}

func (*largeCluster) status() kv.Status {
	status := kv.Status{Cluster: "large", Healthy: true, LUTVersion: math.MaxUint64, Partitions: manyPartitions}
	for id := kv.HostID(1); id <= manyHosts; id++ {
		status.Hosts = append(status.Hosts, kv.Host{ID: id, Address: fmt.Sprintf("db%d:7400", id), State: kv.HostUp, Vnodes: 300, Leaders: 100, Bytes: 300 << 26})
	}
	return status
}

func (l *largeCluster) partitions() []kv.Partition {
	var all []kv.Partition
	add := func(start string, i int) {
		hosts := []kv.HostID{kv.HostID(1 + i%manyHosts), kv.HostID(1 + (i+33)%manyHosts), kv.HostID(1 + (i+66)%manyHosts)}
		if len(all) > 0 {
			all[len(all)-1].Range.End = []byte(start)
		}
		all = append(all, kv.Partition{Schema: kv.DefaultSchema, Range: kv.Range{Start: []byte(start)}, Hosts: hosts, Leader: hosts[0], Bytes: 1 << 26, OpsPerSecond: float64(i / 100)})
	}
	add("", 0)
	if replicas := l.replicas.Load(); replicas != nil {
		all[0].Hosts = *replicas
	}
	for i := 1; i < manyPartitions; i++ {
		if add(fmt.Sprintf("user/%05d", i), i); i == hotPartition {
			all[len(all)-1].OpsPerSecond = 2000
		}
		if i == 5 && l.split.Load() {
			add("user/00005x", i)
		}
	}
	return all
}

func TestTenThousandPartitions(t *testing.T) {
	needBrowser(t)
	large, origin := newLargeCluster(t)
	b := open(t, origin)
	b.sees("#health", "Hosts up 100 of 100", "Partitions 10,000", "v18446744073709551615")
	b.sees("#shown", "10,000 partitions")
	b.until(pixels("heat-7", 0, 1) + " > 1000") // one partition in 10,000 shows
	if elements := evaluate[int](b, `document.querySelectorAll("*").length`); elements > manyPartitions/4 {
		t.Errorf("the page has %d elements", elements)
	}

	b.tabTo("map")
	b.press(kb.End)
	b.sees("#partition", "From user/09999 Up to the end")
	b.press("h")
	b.sees("#partition", "From user/07321", "2,000 op/s")
	b.photograph("large")
	b.press("++++++")
	b.sees("#shown", "7,318 to 7,325 of 10,000")

	large.split.Store(true)
	large.replicas.Store(&[]kv.HostID{1, 34, 67, 9})
	b.sees("#changes li", "the first partition copied to host 9")
	large.replicas.Store(&[]kv.HostID{1, 34, 9})
	b.sees("#changes li", "the first partition moved from host 67 to host 9")
	b.sees("#changes li", "split at user/00005x")
	b.sees("#shown", "7,319 to 7,326 of 10,001")
	b.sees("#partition", "From user/07321")
	b.press("------")
	b.lists("#shown", "10,001 partitions")
}

func TestAHostThatHangsIsNotShownAsHealthy(t *testing.T) {
	needBrowser(t)
	large, origin := newLargeCluster(t)
	b := open(t, origin)
	b.sees("#verdict", "Healthy")
	large.silent.Store(true)
	b.sees("#health.stale", "No answer", "has not answered for 5 s")
	close(large.awake)
	b.sees("#health:not(.stale)", "Healthy")
}
