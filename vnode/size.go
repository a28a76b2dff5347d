package vnode

import (
	"context"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// size is a partition's estimate of the bytes in its users' keys and values.
// An exact count would make every put read first. So the estimate may run high,
// and the leader corrects it from time to time by a scan outside the log.
type size struct {
	bytes int64
	// doubt is the most by which bytes may be too high, unless it is rough.
	doubt int64
	rough bool
	// measures rises with each correction, and whenever the estimate is made
	// anew, so that a correction applies to the estimate it was made for, once.
	measures uint64
}

func userKey(key []byte) []byte { return key[op.PrefixBytes:] }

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

// part returns a rough size for a share of s.
func (s size) part(share float64) size {
	return size{bytes: int64(share * float64(s.bytes)), rough: true, measures: s.measures + 1}
}

// Inspection is a partition's records at one moment.
type Inspection struct {
	Descriptor *lut.Descriptor
	estimate   size
	snapshot   *store.Snapshot
}

// Inspect returns the partition as it is now. The caller must close it.
func (v *Vnode) Inspect() *Inspection { return v.machine.inspect() }

func (m *machine) inspect() *Inspection {
	m.mu.Lock()
	defer m.mu.Unlock()
	return &Inspection{Descriptor: m.Descriptor(), estimate: m.size(), snapshot: m.engine.Snapshot()}
}

// Close releases the inspection.
func (in *Inspection) Close() { in.snapshot.Close() }

// Each shows visit each record, under its user's key, until it returns false.
// An error other than the context's is a local fault.
func (in *Inspection) Each(ctx context.Context, visit func(key []byte, bytes int64, version kv.Version) bool) error {
	if in.Descriptor.Rules != nil {
		return in.eachCell(ctx, visit)
	}
	return in.snapshot.Ascend(store.Records.Span(in.Descriptor.Range), func(key, stored []byte) (bool, error) {
		rec, err := decodeRecord(stored)
		if err != nil {
			return false, err
		}
		return visit(userKey(key[1:]), recordBytes(key[1:], rec.value), rec.version), ctx.Err()
	})
}

// measure returns the exact size, and the operation that corrects the estimate.
func (in *Inspection) measure(ctx context.Context) (actual int64, correction op.Op, err error) {
	err = in.Each(ctx, func(_ []byte, bytes int64, _ kv.Version) bool {
		actual += bytes
		return true
	})
	return actual, op.Op{Kind: op.Measure, Key: in.Descriptor.Range.Start, Value: in.estimate.correction(actual)}, err
}

// Measure returns the exact size of the partition as it was inspected, and
// corrects its estimate.
func (v *Vnode) Measure(ctx context.Context, in *Inspection) (int64, error) {
	if in.estimate.doubt == 0 && !in.estimate.rough {
		return in.estimate.bytes, nil
	}
	actual, correction, err := in.measure(ctx)
	if err == nil && v.beside == nil {
		v.do(ctx, correction)
	}
	return actual, err
}
