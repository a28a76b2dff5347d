package ycsb

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/internal/sim"
	"github.com/caracal-kv/caracal/kv"
)

type pair struct{ key, value []byte }

// sorted is a Store that takes a millisecond for everything. tamper may change
// what it is about to answer.
type sorted struct {
	mu     sync.Mutex
	pairs  []pair
	tamper func([]pair) []pair
}

func (s *sorted) find(key []byte) (int, bool) {
	return slices.BinarySearchFunc(s.pairs, key, func(p pair, key []byte) int { return bytes.Compare(p.key, key) })
}

func (s *sorted) Put(_ context.Context, key, value []byte) error {
	time.Sleep(time.Millisecond)
	s.mu.Lock()
	defer s.mu.Unlock()
	i, found := s.find(key)
	if !found {
		s.pairs = slices.Insert(s.pairs, i, pair{key: bytes.Clone(key)})
	}
	s.pairs[i].value = bytes.Clone(value)
	return nil
}

// PutPair also sees that three equal partitions never hold both keys.
func (s *sorted) PutPair(ctx context.Context, a, b kv.Pair) error {
	s.mu.Lock()
	_, hasA := s.find(a.Key)
	_, hasB := s.find(b.Key)
	s.mu.Unlock()
	if !hasA || !hasB || !slices.ContainsFunc(Boundaries(3), func(at []byte) bool { return bytes.Compare(a.Key, at) < 0 != (bytes.Compare(b.Key, at) < 0) }) {
		return fmt.Errorf("%s and %s are no pair", a.Key, b.Key)
	}
	return s.Put(ctx, a.Key, a.Value)
}

func (s *sorted) Get(ctx context.Context, key []byte) (value []byte, err error) {
	err = s.Scan(ctx, key, append(bytes.Clone(key), 0), 1, func(_, v []byte) { value = v })
	if value == nil {
		err = errors.New("not found")
	}
	return value, err
}

func (s *sorted) Scan(_ context.Context, start, end []byte, limit int, visit func(key, value []byte)) error {
	time.Sleep(time.Millisecond)
	s.mu.Lock()
	defer s.mu.Unlock()
	from, _ := s.find(start)
	to, _ := s.find(end)
	page := slices.Clone(s.pairs[from:min(to, from+limit)])
	if s.tamper != nil {
		page = s.tamper(page)
	}
	for _, p := range page {
		visit(p.key, p.value)
	}
	return nil
}

func loaded(t *testing.T, s *sorted, zipf bool) *Bench {
	b := New(s, Config{Records: 500, ValueBytes: 40, Callers: 8, Zipf: zipf})
	if result, err := b.Load(t.Context()); err != nil || result.Ops != 500 || len(s.pairs) != 500 {
		t.Fatalf("the load made %d writes of %d keys: %v", result.Ops, len(s.pairs), err)
	}
	return b
}

func TestEachWorkloadHasItsMixRateAndLatency(t *testing.T) {
	for i, w := range Workloads {
		sim.Bubble(t, func(t *testing.T) {
			result, err := loaded(t, new(sorted), i%2 == 0).Run(t.Context(), w, time.Second)
			if err != nil {
				t.Fatalf("%s: %v", w.Name, err)
			}
			if want := 8000 / (1 + float64(w.percent[Modify])/100); math.Abs(result.OpsPerSecond/want-1) > 0.05 {
				t.Errorf("%s: %.0f operations a second, want %.0f", w.Name, result.OpsPerSecond, want)
			}
			for kind := range kinds {
				var got KindResult
				if i := slices.IndexFunc(result.Kinds, func(k KindResult) bool { return k.Kind == kind.String() }); i >= 0 {
					got = result.Kinds[i]
				}
				if percent := 100 * float64(got.Ops) / float64(result.Ops); math.Abs(percent-float64(w.percent[kind])) > 4.5 {
					t.Errorf("%s: %.1f%% are of kind %v, want %d%%", w.Name, percent, kind, w.percent[kind])
				}
				if got.Ops > 0 && kind != Modify && math.Abs(got.P99-1) > 0.01 {
					t.Errorf("%s: the p99 of kind %v is %v ms, want 1", w.Name, kind, got.P99)
				}
			}
		})
	}
}

func TestAWrongAnswerEndsTheRun(t *testing.T) {
	flip := func(page []pair) []pair {
		page[0].value = bytes.Clone(page[0].value)
		page[0].value[20] ^= 1
		return page
	}
	for _, c := range []struct {
		workload, want string
		tamper         func([]pair) []pair
	}{
		{"C", "not written to it", flip},
		{"C", "not found", func([]pair) []pair { return nil }},
		{"E", "not written to it", flip},
		{"E", "not written to it", func(page []pair) []pair { page[0].value = page[len(page)-1].value; return page }},
		{"E", "a scan", func(page []pair) []pair { return slices.Delete(page, len(page)/2, len(page)/2+1) }},
		{"E", "a scan", func(page []pair) []pair { return append(page[:1:1], page...) }},
		{"E", "records gave", func(page []pair) []pair { return page[:len(page)-1] }},
	} {
		sim.Bubble(t, func(t *testing.T) {
			w, _ := Named(c.workload)
			_, err := loaded(t, &sorted{tamper: c.tamper}, false).Run(t.Context(), w[0], time.Second)
			if err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("%s gave %v, want an error with %q", c.workload, err, c.want)
			}
		})
	}
}

func TestRanksFollowZipfsLaw(t *testing.T) {
	const draws = 200_000
	z, random := newZipf(10_000), rand.New(rand.NewPCG(1, 1))
	counts := make([]int, z.count)
	for range draws {
		counts[z.rank(random)]++
	}
	got, want := 0.0, 0.0
	for rank, count := range counts {
		got, want = got+float64(count)/draws, want+math.Pow(float64(rank+1), -zipfExponent)/z.zeta
		if math.Abs(got-want) > 0.03 {
			t.Fatalf("ranks up to %d have %.3f of the draws, want %.3f", rank, got, want)
		}
	}
}

func TestAnOpenLoopCountsTheWaitForAFreeCaller(t *testing.T) {
	// Eight callers of a millisecond each can make 8,000 operations a second. At twice that, the
	// median operation begins after half a second, and was due after a quarter.
	for _, c := range []struct{ offered, rate, p50 float64 }{{4000, 4000, 1}, {16_000, 8000, 251}} {
		sim.Bubble(t, func(t *testing.T) {
			w, _ := Named("A")
			offer := Offer{Workload: w[0], PerSecond: c.offered, Duration: time.Second, Sleep: time.Sleep}
			got, err := loaded(t, new(sorted), false).RunOpen(t.Context(), offer)
			if err != nil || math.Abs(got.OpsPerSecond/c.rate-1) > 0.02 || math.Abs(got.P50/c.p50-1) > 0.02 {
				t.Errorf("offered %v: a rate of %.0f, a p50 of %v ms and the error %v, want %v and %v ms",
					c.offered, got.OpsPerSecond, got.P50, err, c.rate, c.p50)
			}
		})
	}
}

func TestAWrongAnswerEndsAnOpenLoop(t *testing.T) {
	sim.Bubble(t, func(t *testing.T) {
		w, _ := Named("C")
		b := loaded(t, &sorted{tamper: func([]pair) []pair { return nil }}, false)
		_, err := b.RunOpen(t.Context(), Offer{Workload: w[0], PerSecond: 100_000, Duration: time.Hour, Sleep: time.Sleep})
		if err == nil || !strings.Contains(err.Error(), "not found") {
			t.Errorf("got %v, want the read's error", err)
		}
	})
}
