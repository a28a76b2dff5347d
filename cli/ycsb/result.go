package ycsb

import (
	"sync"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

// longest is the latency that longer ones count as.
const longest = time.Hour

// Result is what one Load or Run has measured.
type Result struct {
	Workload     string  `json:"workload"`
	Seconds      float64 `json:"seconds"`
	OpsPerSecond float64 `json:"ops_per_second"`
	Latency
	// Kinds has the same for each kind of operation that was made.
	Kinds []KindResult `json:"kinds"`
}

// KindResult is the part of a Result for one kind of operation.
type KindResult struct {
	Kind string `json:"kind"`
	Latency
}

// Latency sums up some operations, in milliseconds.
type Latency struct {
	Ops  int64   `json:"ops"`
	P50  float64 `json:"p50_ms"`
	P99  float64 `json:"p99_ms"`
	P999 float64 `json:"p999_ms"`
	Max  float64 `json:"max_ms"`
}

type latencies struct {
	mu     sync.Mutex
	byKind [kinds]*hdrhistogram.Histogram
}

func newHistogram() *hdrhistogram.Histogram { return hdrhistogram.New(1, longest.Microseconds(), 2) }

func newLatencies() *latencies {
	l := new(latencies)
	for kind := range l.byKind {
		l.byKind[kind] = newHistogram()
	}
	return l
}

func (l *latencies) add(kind Kind, took time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	_ = l.byKind[kind].RecordValue(min(took, longest).Microseconds()) // fails only out of range
}

func (l *latencies) result(name string, took time.Duration) Result {
	r := Result{Workload: name, Seconds: took.Seconds()}
	all := newHistogram()
	for kind, h := range l.byKind {
		all.Merge(h)
		if h.TotalCount() > 0 {
			r.Kinds = append(r.Kinds, KindResult{Kind: Kind(kind).String(), Latency: sumUp(h)})
		}
	}
	r.Latency = sumUp(all)
	r.OpsPerSecond = float64(r.Ops) / r.Seconds
	return r
}

func sumUp(h *hdrhistogram.Histogram) Latency {
	at := func(percentile float64) float64 { return float64(h.ValueAtPercentile(percentile)) / 1000 }
	return Latency{Ops: h.TotalCount(), P50: at(50), P99: at(99), P999: at(99.9), Max: at(100)}
}
