package vnode

import (
	"bytes"
	"cmp"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/caracal-kv/caracal/internal/op"
)

const (
	// Any key with more than one in topKeys of the operations is found.
	topKeys    = 16
	sampleKeys = 256
)

// Accesses describes which keys some operations went to, without the schema's prefix.
type Accesses struct {
	// Top is busiest first, and Sample in order of key.
	Top    []HotKey
	Sample [][]byte
}

// HotKey is a key with the share of the operations that it is sure to have had.
type HotKey struct {
	Key   []byte
	Share float64
}

// tally finds the busiest keys of a stream in constant memory, by the
// Space-Saving algorithm of Metwally, Agrawal and El Abbadi ("Efficient
// Computation of Frequent and Top-k Elements in Data Streams"). That says nothing
// of a load that is spread thin, so it also keeps a uniform sample.
type tally struct {
	mu       sync.Mutex
	total    int
	counters []counter
	sample   [][]byte
}

type counter struct {
	key []byte
	// inherited is the part of count that other keys had before this one took over.
	count, inherited int
}

func (t *tally) add(key []byte) {
	key = key[min(len(key), op.PrefixBytes):]
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.total++; len(t.sample) < sampleKeys {
		t.sample = append(t.sample, bytes.Clone(key))
	} else if i := rand.IntN(t.total); i < sampleKeys {
		t.sample[i] = bytes.Clone(key)
	}
	least := 0
	for i := range t.counters {
		if bytes.Equal(t.counters[i].key, key) {
			t.counters[i].count++
			return
		}
		if t.counters[i].count < t.counters[least].count {
			least = i
		}
	}
	if len(t.counters) < topKeys {
		least, t.counters = len(t.counters), append(t.counters, counter{})
	}
	c := &t.counters[least]
	c.key, c.inherited, c.count = append(c.key[:0], key...), c.count, c.count+1
}

// accesses returns what t has found. A nil tally has found nothing.
func (t *tally) accesses() (a Accesses) {
	if t == nil {
		return a
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, c := range t.counters {
		a.Top = append(a.Top, HotKey{Key: bytes.Clone(c.key), Share: float64(c.count-c.inherited) / float64(t.total)})
	}
	slices.SortFunc(a.Top, func(x, y HotKey) int { return cmp.Compare(y.Share, x.Share) })
	a.Sample = slices.SortedFunc(slices.Values(t.sample), bytes.Compare)
	return a
}
