package vnode

import (
	"context"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
)

// size is a partition's estimate of the bytes in its users' keys and values.
// An exact count would make every put read first. So the estimate may run high,
// and the leader corrects it from time to time by a scan outside the log.
type size struct {
	bytes int64
	// doubt is the most by which bytes may be too high.
	doubt int64
	// measures counts corrections, so that each applies to the estimate that
	// it was made for, and once.
	measures uint64
}

func recordBytes(key, value []byte) int64 { return int64(len(key) - op.PrefixBytes + len(value)) }

// correction returns the value of a Measure, for a scan that found actual bytes
// where the estimate was s.
func (s size) correction(actual int64) []byte {
	return codec.AppendInt(codec.AppendInt(codec.AppendUint(nil, s.measures), actual-s.bytes), s.doubt)
}

func (s *size) correct(correction []byte) {
	r := codec.NewReader(correction)
	if measures, change, settled := r.Uint(), r.Int(), r.Int(); r.Err() == nil && measures == s.measures {
		*s = size{bytes: s.bytes + change, doubt: s.doubt - settled, measures: s.measures + 1}
	}
}

// measure scans the partition and returns the operation that corrects its size.
func (m *machine) measure(ctx context.Context) (op.Op, error) {
	m.mu.Lock()
	estimate, r, snapshot := m.state.size, m.Descriptor().Range, m.engine.Snapshot()
	m.mu.Unlock()
	defer snapshot.Close()
	var actual int64
	err := eachRecord(ctx, snapshot.Reader, r, func(_ []byte, bytes int64) { actual += bytes })
	return op.Op{Kind: op.Measure, Key: r.Start, Value: estimate.correction(actual)}, err
}

func eachRecord(ctx context.Context, from store.Reader, r kv.Range, visit func(key []byte, bytes int64)) error {
	return from.Ascend(store.Records.Span(r), func(key, stored []byte) (bool, error) {
		rec, err := decodeRecord(stored)
		if err != nil {
			return false, err
		}
		visit(key[1:], recordBytes(key[1:], rec.value))
		return true, ctx.Err()
	})
}
