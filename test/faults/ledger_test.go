package faults

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

var ledgerKeys = kv.Range{Start: []byte("b3"), End: []byte("b8")}

// ledger writes keys that are never written again, so that one which is lost stays
// lost, and that make partitions grow. With Raft it appends, so that a second try
// shows too. Otherwise it deletes some again, and those must never come back.
type ledger struct {
	rules kv.Rules
	mu    sync.Mutex
	count atomic.Int64
	// acknowledged and refused hold the keys that must be there, and that must not.
	acknowledged, refused map[string]bool
}

func valueOf(key string) string { return strings.Repeat(key, 20) }

func (l *ledger) add(ctx context.Context, s *client.Schema, timeout time.Duration, place int) error {
	if timeout != 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}
	key := fmt.Sprintf("b%d-%d", 3000+place, l.count.Add(1))
	var err error
	if l.rules.Replication == kv.Raft {
		_, err = s.Append(ctx, []byte(key), []byte(valueOf(key)))
	} else if _, err = s.Put(ctx, []byte(key), []byte(valueOf(key))); err == nil && place%3 == 1 {
		return l.remove(ctx, s, key)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if err == nil {
		l.acknowledged[key] = true
	} else if !errors.Is(err, kv.ErrOutcomeUnknown) {
		l.refused[key] = true
	}
	return err
}

func (l *ledger) remove(ctx context.Context, s *client.Schema, key string) (err error) {
	var record kv.Record
	if l.rules.Conflicts == kv.KeepSiblings {
		if record, err = s.Get(ctx, []byte(key)); err != nil {
			return err
		}
	}
	if _, err = s.Delete(ctx, []byte(key), client.Replacing(record.Context)); err == nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.refused[key] = true
	}
	return err
}

func (l *ledger) keep(ctx context.Context, t *testing.T, s *client.Schema, random *rand.Rand) {
	for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
		if err := l.add(ctx, s, 3*time.Second, random.IntN(5000)); !tolerable(err) {
			t.Error(err)
		}
	}
}

func (l *ledger) keepAuditing(ctx context.Context, t *testing.T, s *client.Schema, current bool) {
	for reverse := false; ctx.Err() == nil; reverse = !reverse {
		if err := l.audit(ctx, s, reverse, current); err != nil && !errors.Is(err, kv.ErrUnavailable) {
			t.Error(err)
			return
		}
		time.Sleep(time.Second)
	}
}

func (l *ledger) audit(ctx context.Context, s *client.Schema, reverse, current bool) error {
	l.mu.Lock()
	owed, refused := maps.Clone(l.acknowledged), maps.Clone(l.refused)
	if l.mu.Unlock(); !current {
		owed, refused = nil, nil
	}
	var opts []client.ScanOption
	if reverse {
		opts = append(opts, client.Reverse())
	}
	last := ""
	for record, err := range s.Scan(ctx, ledgerKeys, opts...) {
		key := string(record.Key)
		switch {
		case err != nil:
			return err
		case key == last || last != "" && key < last != reverse:
			return fmt.Errorf("a scan gives %s after %s", key, last)
		case string(record.Value) != valueOf(key):
			return fmt.Errorf("%s has %d bytes, where one append has %d", key, len(record.Value), len(valueOf(key)))
		case refused[key]:
			return fmt.Errorf("%s was reported as deleted, or as not applied", key)
		}
		delete(owed, key)
		last = key
	}
	if len(owed) > 0 {
		return fmt.Errorf("a scan lacks the acknowledged keys %s", slices.Sorted(maps.Keys(owed)))
	}
	return nil
}
