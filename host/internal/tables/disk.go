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

// On disk the table is a whole copy in pieces, followed by the deltas since that copy. The copy is
// rewritten once the deltas are larger than the copy, so the work for each delta does not grow with
// the table.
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
	// deltaRoom is the size of the copy, less the size of the deltas that follow it.
	deltaRoom int
	// durable is the last version that Persist has synced.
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
		s.deltaRoom = len(encoded)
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
		s.deltaRoom -= len(encoded)
	}
	return true, err
}

// Persist stores each change of feed until ctx ends. It returns an error only if the disk fails.
func (s *Stored) Persist(ctx context.Context, feed *lut.Feed) error {
	// extraDeltaRoom keeps a small table from being rewritten every few deltas.
	const extraDeltaRoom = 64 << 10
	version := s.Table.Version
	for {
		s.durable.Store(version)
		table, err := feed.WaitFor(ctx, version+1)
		if err != nil {
			return nil //nolint:nilerr // The host is closing, which is no fault.
		}
		w := s.engine.NewWrites()
		since, ok := feed.Since(version)
		if ok && s.deltaRoom+extraDeltaRoom > 0 {
			for _, delta := range since {
				encoded := codec.Marshal(delta)
				w.Set(store.Tables.Numbered(deltaItem, delta.Head.Version), encoded)
				version = delta.Head.Version
				s.deltaRoom -= len(encoded)
			}
		} else {
			version = table.Version
			s.deltaRoom, err = Write(w, table)
			if err != nil {
				w.Discard()
				return err
			}
		}
		if err := errors.Join(w.Commit(), s.engine.Sync()); err != nil {
			return err
		}
	}
}
