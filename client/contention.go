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
	// A key counts as contended for this long after an update has lost it, or waited to write it.
	contendedFor = 2 * time.Second
	maxContended = 1024
	// One update in so many queues anyway, as one that always wins learns of no other.
	probeOdds = 32
	// A turn lasts this long if its update fails to end it.
	turnLength = 250 * time.Millisecond
)

type schemaKey struct{ schema, key string }

// contention has the keys that a client's updates queue for, as others write them too.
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

// turn is a place in the queue of one key. The zero value is none.
type turn struct {
	key    []byte
	number kv.Version
	waited bool
}

// takeTurn waits at the key. It has no error, as the read that follows will.
func (s *Schema) takeTurn(ctx context.Context, key []byte) turn {
	number := 1 + rand.N(op.MaxVersion)
	result, _ := s.do(ctx, op.Op{Kind: op.QueueAtKey, Key: key, Version: number, Number: int64(turnLength)}, nil)
	return turn{key, number, result.Number != 0}
}

func (s *Schema) endTurn(ctx context.Context, t turn) {
	if t.number != 0 {
		ctx, cancel := context.WithTimeout(ctx, turnLength)
		defer cancel()
		_, _ = s.do(ctx, op.Op{Kind: op.QueueAtKey, Key: t.key, Version: t.number}, nil)
	}
}
