// Package metrics serves a host's metrics to Prometheus. It is part of the server and no API.
//
// No label takes a value that users or the balancer make, so the series do not grow with
// partitions, schemas or hosts.
package metrics

import (
	"context"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/caracal-kv/caracal/host/internal/survey"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

const (
	statusTimeout = 5 * time.Second
	maxScrapes    = 4
)

// The operations that are counted. The others are internal, or wait for as long as nothing happens.
var opNames = [...]string{
	op.Get: "get", op.Scan: "scan", op.Put: "put", op.Delete: "delete", op.Incr: "incr", op.Append: "append",
	op.DeleteRange: "delete_range", op.Stamp: "stamp", op.Txn: "txn", op.ReadOnlyTxn: "read_txn",
}

// The failures that are counted. The others are answers, such as a condition that does not hold.
var faults = []*kv.Error{kv.ErrUnavailable, kv.ErrOutcomeUnknown, kv.ErrOverloaded, kv.ErrDiskFull, kv.ErrUnauthenticated, kv.ErrForbidden}

// Listener names one of a host's ports by its flag.
type Listener string

// The listeners.
const (
	MainListener  Listener = "listen"
	HTTPListener  Listener = "http"
	RedisListener Listener = "redis"
)

// Reading is a host's state at a scrape.
type Reading struct {
	survey.Totals
	Ready               bool
	TableVersion, Syncs uint64
	DiskFree, DiskTotal uint64
	// CertificateExpires is zero without certificates.
	CertificateExpires time.Time
	// Status is set on the host that leads the zero partition.
	Status *kv.Status
}

// Metrics has the metrics of one host.
type Metrics struct {
	http.Handler
	read     func(context.Context) Reading
	seconds  [len(opNames)]prometheus.Observer
	failures *prometheus.CounterVec

	refused, evicted *prometheus.CounterVec
}

// New returns metrics that call read at each scrape.
func New(read func(context.Context) Reading) *Metrics {
	seconds := prometheus.NewHistogramVec(prometheus.HistogramOpts{
		Name: "caracal_request_seconds", Help: "The tries that clients and gateways have sent to this host, by how long they took.",
		Buckets: []float64{.00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 10},
	}, []string{"op"})
	m := &Metrics{read: read, failures: prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "caracal_request_failures_total", Help: "The tries that the cluster could not or would not serve.",
	}, []string{"code"})}
	for kind, name := range opNames {
		if name != "" {
			m.seconds[kind] = seconds.WithLabelValues(name)
		}
	}
	for _, fault := range faults {
		m.failures.WithLabelValues(fault.Code)
	}
	m.refused = countByListener("caracal_connections_refused_total", "The connections that were refused for want of room.")
	m.evicted = countByListener("caracal_connections_evicted_total", "The idle connections that were closed to make room.")
	registry := prometheus.NewRegistry()
	registry.MustRegister(seconds, m.failures, m.refused, m.evicted, m)
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	m.Handler = promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes})
	return m
}

func countByListener(name, help string) *prometheus.CounterVec {
	counters := prometheus.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, []string{"listener"})
	for _, listener := range []Listener{MainListener, HTTPListener, RedisListener} {
		counters.WithLabelValues(string(listener))
	}
	return counters
}

// Refused counts a connection that found no room.
func (m *Metrics) Refused(on Listener) { m.refused.WithLabelValues(string(on)).Inc() }

// Evicted counts a connection that was closed to make room for another.
func (m *Metrics) Evicted(on Listener) { m.evicted.WithLabelValues(string(on)).Inc() }

// Answered counts one try.
func (m *Metrics) Answered(kind op.Kind, failure *kv.Error, took time.Duration) {
	if int(kind) >= len(m.seconds) || m.seconds[kind] == nil {
		return
	}
	m.seconds[kind].Observe(took.Seconds())
	if failure == nil {
		return
	}
	for _, fault := range faults {
		if failure.Is(fault) {
			m.failures.WithLabelValues(failure.Code).Inc()
		}
	}
}

// Describe implements prometheus.Collector. It promises nothing, as some series come and go.
func (*Metrics) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (m *Metrics) Collect(out chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), statusTimeout)
	defer cancel()
	r := m.read(ctx)
	gauge := func(name, help string, value float64) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("caracal_"+name, help, nil, nil), prometheus.GaugeValue, value)
	}
	gauge("ready", "1 while /readyz reports that the host is ready.", oneIf(r.Ready))
	gauge("vnodes", "The replicas on this host.", float64(r.Vnodes))
	gauge("leaders", "The partitions that this host leads.", float64(r.Leaders))
	gauge("stored_bytes", "The keys and values in this host's replicas.", float64(r.Bytes))
	gauge("full", "1 while the disk or the memory store has no room.", oneIf(r.Full))
	gauge("disk_free_bytes", "The room on the file system of the data directory.", float64(r.DiskFree))
	gauge("disk_size_bytes", "The size of the file system of the data directory.", float64(r.DiskTotal))
	gauge("memory_store_bytes", "What this host holds of schemas in memory.", float64(r.MemoryBytes))
	gauge("memory_store_cap_bytes", "The most that this host may hold of schemas in memory.", float64(r.MemoryCapBytes))
	gauge("lut_version", "The version of this host's lookup table.", float64(r.TableVersion))
	gauge("zero_leader", "1 on the host that leads the zero partition, which alone has the caracal_cluster series.", oneIf(r.Status != nil))
	out <- prometheus.MustNewConstMetric(prometheus.NewDesc("caracal_syncs_total", "The syncs of the log.", nil, nil), prometheus.CounterValue, float64(r.Syncs))
	if !r.CertificateExpires.IsZero() {
		gauge("certificate_expiry_timestamp_seconds", "When this host's certificate expires.", float64(r.CertificateExpires.Unix()))
	}
	if r.Status == nil {
		return
	}
	gauge("cluster_partitions", "The partitions of all schemas.", float64(r.Status.Partitions))
	gauge("cluster_partitions_unavailable", "The partitions that do not serve.", float64(r.Status.Unavailable))
	gauge("cluster_partitions_under_replicated", "The partitions that serve, and lack a replica.", float64(r.Status.UnderReplicated))
	gauge("cluster_pending_plans", "The splits, merges, moves and changes of schemas under way.", float64(r.Status.PendingPlans))
	hosts := map[kv.HostState]int{kv.HostUp: 0, kv.HostDown: 0, kv.HostDead: 0, kv.HostFull: 0, kv.HostDraining: 0, kv.HostDrained: 0}
	for _, h := range r.Status.Hosts {
		hosts[h.State]++
	}
	byState := prometheus.NewDesc("caracal_cluster_hosts", "The hosts, by state.", []string{"state"}, nil)
	for state, count := range hosts {
		out <- prometheus.MustNewConstMetric(byState, prometheus.GaugeValue, float64(count), string(state))
	}
}

func oneIf(so bool) float64 {
	if so {
		return 1
	}
	return 0
}
