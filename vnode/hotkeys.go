package vnode

import (
	"bytes"
	"cmp"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

const (
	// Any key with more than one in topKeys of the operations is found.
	topKeys    = 16
	sampleKeys = 256
)

// Accesses describes which keys some operations went to. The keys have no schema's prefix.
type Accesses struct {
	// Top has the busiest key first, and Sample is in the order of the keys.
	Top    []HotKey
	Sample [][]byte
	// Spans has the range of each sampled transaction on several keys. Sample has its last key.
	Spans []kv.Range
}

// HotKey is a key with the share of the operations that it is sure to have had.
type HotKey struct {
	Key   []byte
	Share float64
}

// keyCounter finds the busiest keys of a stream in constant memory, by the Space-Saving algorithm
// of Metwally, Agrawal and El Abbadi ("Efficient Computation of Frequent and Top-k Elements in Data
// Streams"). That says nothing of a load that is spread thin, so it also keeps a uniform sample.
type keyCounter struct {
	mu     sync.Mutex
	total  int
	counts []keyCount
	sample []sampledOp
}

// sampledOp has the lowest and the highest key of an operation.
type sampledOp struct{ first, last []byte }

func sampleOf(o *op.Op) sampledOp {
	last := bytes.Clone(withoutPrefix(o.Key))
	if !o.Kind.Transacts() {
		return sampledOp{first: last, last: last}
	}
	return sampledOp{first: bytes.Clone(withoutPrefix(op.Items(o.Value).First())), last: last}
}

func withoutPrefix(key []byte) []byte { return key[min(len(key), op.PrefixBytes):] }

type keyCount struct {
	key   []byte
	count int
	// inherited is the part of count that other keys had before this key took their place.
	inherited int
}

func (c *keyCounter) add(o *op.Op) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.total++
	c.addToSample(o)
	c.addToCounts(withoutPrefix(o.Key))
}

func (c *keyCounter) addToSample(o *op.Op) {
	if len(c.sample) < sampleKeys {
		c.sample = append(c.sample, sampleOf(o))
	} else if i := rand.IntN(c.total); i < sampleKeys {
		c.sample[i] = sampleOf(o)
	}
}

func (c *keyCounter) addToCounts(key []byte) {
	least := 0
	for i := range c.counts {
		if bytes.Equal(c.counts[i].key, key) {
			c.counts[i].count++
			return
		}
		if c.counts[i].count < c.counts[least].count {
			least = i
		}
	}
	if len(c.counts) < topKeys {
		least = len(c.counts)
		c.counts = append(c.counts, keyCount{})
	}
	replaced := &c.counts[least]
	replaced.key = append(replaced.key[:0], key...)
	replaced.inherited = replaced.count
	replaced.count++
}

// accesses returns what the counter has found. It returns nil for a nil counter.
func (c *keyCounter) accesses() *Accesses {
	if c == nil {
		return nil
	}
	found := new(Accesses)
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, counted := range c.counts {
		share := float64(counted.count-counted.inherited) / float64(c.total)
		found.Top = append(found.Top, HotKey{Key: bytes.Clone(counted.key), Share: share})
	}
	slices.SortFunc(found.Top, func(a, b HotKey) int { return cmp.Compare(b.Share, a.Share) })
	for _, sampled := range c.sample {
		found.Sample = append(found.Sample, sampled.last)
		if !bytes.Equal(sampled.first, sampled.last) {
			found.Spans = append(found.Spans, kv.Range{Start: sampled.first, End: kv.After(sampled.last)})
		}
	}
	slices.SortFunc(found.Sample, bytes.Compare)
	return found
}
