package tables

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/lut"
)

// On disk the table is a whole copy in pieces, and the deltas since. The copy
// is rewritten once they outweigh it, so a delta's share of that work does not
// grow with the table.
const (
	copyItem  = 1
	deltaItem = 2
)

func itemSpan(item uint64) store.Span {
	return store.Span{Start: store.Tables.Numbered(item), End: store.Tables.Numbered(item + 1)}
}

// Write replaces the stored table, and returns the size of the copy.
func Write(w *store.Writes, table *lut.Table) (int, error) {
	encoded, err := table.Encode()
	w.DeleteSpan(store.Tables.All())
	for offset := 0; offset < len(encoded); offset += pieceBytes {
		w.Set(store.Tables.Numbered(copyItem, uint64(offset)), encoded[offset:min(offset+pieceBytes, len(encoded))])
	}
	return len(encoded), err
}

// Stored is the table on a host's disk.
type Stored struct {
	engine *store.Engine
	Table  *lut.Table
	// slack is how many more bytes of deltas may be stored.
	slack int
	// durable is the last version that Keep has synced.
	durable atomic.Uint64
}

// WaitFor waits until a version is on disk.
func (s *Stored) WaitFor(ctx context.Context, version uint64) error {
	for s.durable.Load() < version {
		if !pace.Sleep(ctx, 2*time.Millisecond) {
			return ctx.Err()
		}
	}
	return nil
}

// Load reads the stored table.
func Load(engine *store.Engine) (*Stored, error) {
	var encoded []byte
	s := &Stored{engine: engine}
	err := engine.Ascend(itemSpan(copyItem), func(_, piece []byte) (bool, error) {
		encoded = append(encoded, piece...)
		return true, nil
	})
	if err == nil {
		s.Table, err = lut.Decode(encoded)
		s.slack = len(encoded)
	}
	if err == nil {
		err = engine.Ascend(itemSpan(deltaItem), s.replay)
	}
	if err != nil {
		return nil, fmt.Errorf("the stored lookup table: %w", err)
	}
	return s, nil
}

func (s *Stored) replay(_, encoded []byte) (bool, error) {
	delta, err := codec.Unmarshal[lut.Delta](encoded)
	if err == nil {
		s.Table, err = s.Table.Apply(&delta)
		s.slack -= len(encoded)
	}
	return true, err
}

// Keep stores each change of feed until ctx ends, or returns a local fault.
func (s *Stored) Keep(ctx context.Context, feed *lut.Feed) error {
	const leastSlack = 64 << 10
	for version := s.Table.Version; ; {
		s.durable.Store(version)
		table, err := feed.WaitFor(ctx, version+1)
		if err != nil {
			return nil //nolint:nilerr // The host is closing, which is no fault.
		}
		w := s.engine.NewWrites()
		since, ok := feed.Since(version)
		if ok && s.slack+leastSlack > 0 {
			for _, delta := range since {
				encoded := codec.Marshal(delta)
				w.Set(store.Tables.Numbered(deltaItem, delta.Head.Version), encoded)
				version, s.slack = delta.Head.Version, s.slack-len(encoded)
			}
		} else {
			version = table.Version
			if s.slack, err = Write(w, table); err != nil {
				w.Discard()
				return err
			}
		}
		if err := errors.Join(w.Commit(), s.engine.Sync()); err != nil {
			return err
		}
	}
}
