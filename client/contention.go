package client

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

const (
	// contendedFor is how long a key counts as contended after an update has had a conflict on it, or
	// has waited in its queue and then written it.
	contendedFor = 2 * time.Second
	maxContended = 1024
	// One update in probeOdds queues at a key that is not known to be contended. Otherwise a client
	// whose updates always win would never learn that others are waiting.
	probeOdds = 32
	// maxQueueHold is how long an update stays first in a queue if it fails to leave.
	maxQueueHold = 250 * time.Millisecond
)

type schemaKey struct{ schema, key string }

// contention remembers the keys that other callers write too.
//
// Updates are optimistic, so at such a key a slow caller could lose to faster callers every time.
// An update therefore waits in a queue at the key's leader before it reads a contended key. The queue
// is only for fairness: the transaction's conditions keep an update correct without it.
type contention struct {
	mu    sync.Mutex
	until map[schemaKey]time.Time
}

func (c *contention) note(k schemaKey) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.until == nil || len(c.until) >= maxContended {
		c.until = map[schemaKey]time.Time{}
	}
	c.until[k] = time.Now().Add(contendedFor)
}

func (c *contention) has(k schemaKey) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return time.Now().Before(c.until[k])
}

// queuePlace is the first place in the queue at one key. The zero value is no place.
type queuePlace struct {
	key []byte
	// holder is the random number by which the leader knows who has the place.
	holder kv.Version
	// waited says that another caller had the place before.
	waited bool
}

func (p *queuePlace) held() bool { return p.holder != 0 }

// joinQueue waits until the caller is first in the queue at key. It returns no error, as the read that
// follows will meet the same failure.
func (s *Schema) joinQueue(ctx context.Context, key []byte) queuePlace {
	holder := 1 + rand.N(op.MaxVersion)
	result, _ := s.do(ctx, op.Op{Kind: op.QueueAtKey, Key: key, Version: holder, Number: int64(maxQueueHold)}, nil)
	return queuePlace{key: key, holder: holder, waited: result.Number != 0}
}

// leaveQueue lets the next caller in. If that fails, the place lapses after maxQueueHold.
func (s *Schema) leaveQueue(ctx context.Context, place queuePlace) {
	if !place.held() {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, maxQueueHold)
	defer cancel()
	_, _ = s.do(ctx, op.Op{Kind: op.QueueAtKey, Key: place.key, Version: place.holder}, nil)
}
