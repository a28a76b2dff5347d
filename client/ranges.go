package client

import (
	"context"
	"errors"
	"iter"
	"math"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// A scan without a limit starts with a small page, as its caller may stop early.
const firstPageRecords = 128

// ScanOption changes what a scan returns.
type ScanOption func(*scan)

type scan struct {
	reverse, keysOnly, latest bool
	limit                     int
}

// Reverse makes a scan go from the last key to the first.
func Reverse() ScanOption { return func(s *scan) { s.reverse = true } }

// KeysOnly makes a scan leave each record's Value nil.
func KeysOnly() ScanOption { return func(s *scan) { s.keysOnly = true } }

// Latest makes a scan show every write that was acknowledged before it, as it always does with
// kv.Raft and kv.ABD. With kv.Async and kv.Chain it may then need every replica.
func Latest() ScanOption { return func(s *scan) { s.latest = true } }

// Limit makes a scan stop after n records.
func Limit(n int) ScanOption { return func(s *scan) { s.limit = n } }

// Scan yields the records in r, in order of key. An error ends it.
//
// It yields exactly once each key that exists from its start to its end. It
// reads a page at a time: each page is linearizable, but the whole is no
// snapshot. ctx covers the whole scan.
func (s *Schema) Scan(ctx context.Context, r kv.Range, opts ...ScanOption) iter.Seq2[kv.Record, error] {
	how := scan{limit: math.MaxInt}
	for _, opt := range opts {
		opt(&how)
	}
	return func(yield func(kv.Record, error) bool) {
		if how.limit < 0 {
			yield(kv.Record{}, kv.ErrInvalid.Withf("a scan's limit cannot be negative"))
			return
		}
		if err := s.scan(ctx, r, how, yield); err != nil {
			yield(kv.Record{}, err)
		}
	}
}

func (s *Schema) scan(ctx context.Context, r kv.Range, how scan, yield func(kv.Record, error) bool) error {
	page := how.limit
	if page > op.MaxPageRecords {
		page = firstPageRecords
	}
	template := op.Op{Kind: op.Scan, Reverse: how.reverse, KeysOnly: how.keysOnly, Latest: how.latest, Number: int64(page)}
	if how.limit == 0 {
		r = kv.Range{Start: []byte{0}, End: []byte{0}}
	}
	_, err := s.walk(ctx, r, &template, func(result op.Result) bool {
		for _, record := range result.Records {
			if how.keysOnly {
				record.Value = nil
			}
			how.limit--
			if !yield(record, nil) || how.limit == 0 {
				return false
			}
		}
		page = min(4*page, op.MaxPageRecords, how.limit)
		template.Number = int64(page)
		return true
	})
	return err
}

// DeleteRange removes every record in r, in order and in steps. With kv.Raft a step is
// atomic, and takes a whole partition unless that is watched or a transaction is in the way.
// If it fails part of the way, the error is kv.ErrOutcomeUnknown. Hosts log the range.
func (s *Schema) DeleteRange(ctx context.Context, r kv.Range) error {
	begun, err := s.walk(ctx, r, &op.Op{Kind: op.DeleteRange}, func(op.Result) bool { return true })
	if err != nil && begun {
		return partlyDone("only part of the range is known to be deleted", err)
	}
	return err
}

// walk sends template for one page of r after another, across partitions, and passes each result
// to next until that returns false. It reports whether any partition answered.
func (s *Schema) walk(ctx context.Context, r kv.Range, template *op.Op, next func(op.Result) bool) (begun bool, err error) {
	// An error after the first answer is hidden from inSchema, which would start again in a new schema.
	var midway error
	err = s.client.inSchema(ctx, s.name, func(id lut.SchemaID, traits op.Traits) error {
		if traits.DataPlane && template.Kind == op.DeleteRange {
			s.client.announceDelete(ctx, id.Range(r))
			begun, midway = s.deleteEach(ctx, r)
			return nil
		}
		for rest := id.Range(r); !rest.Empty(); {
			template.Key = rest.Start
			template.End = rest.End
			result, err := s.perform(ctx, traits, *template, "")
			if err != nil && begun {
				midway = err
				return nil
			}
			if err != nil {
				return err
			}
			traceAdvance(ctx)
			begun = true
			if !next(result) || len(result.Resume) == 0 {
				break
			}
			if template.Reverse {
				rest.End = result.Resume
			} else {
				rest.Start = result.Resume
			}
		}
		return nil
	})
	if midway != nil {
		return begun, midway
	}
	return begun, err
}

// partlyDone is the error of several writes of which some were applied. It
// keeps the context's error, but no code that would mean "not applied".
func partlyDone(what string, err error) error {
	kind := kv.ErrOutcomeUnknown.Withf("%s: %v", what, err)
	if late, ok := errors.AsType[gaveUp](err); ok {
		return gaveUp{kind, late.cause}
	}
	return kind
}
