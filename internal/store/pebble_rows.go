package store

import (
	"io"

	"github.com/cockroachdb/pebble/v2"
)

// rowCacheDivisor is the part of Options.CacheBytes that caches users' records one by one.
const rowCacheDivisor = 4

var cachedSpan = Records.All()

// cachingSource reads the database, and single records through its row cache.
type cachingSource struct {
	pebbleSource[*pebble.DB]
	rows *rowCache
}

// nothingToClose is the closer of a value from the row cache.
type nothingToClose struct{}

func (nothingToClose) Close() error { return nil }

func (s *cachingSource) get(key []byte) ([]byte, io.Closer, error) {
	if !cachedSpan.Contains(key) {
		return s.pebbleSource.get(key)
	}
	value, miss, found := s.rows.get(key)
	if found {
		return value, nothingToClose{}, nil
	}
	value, closer, err := s.pebbleSource.get(key)
	if closer != nil && err == nil {
		s.rows.offer(miss, key, value)
	}
	return value, closer, err
}

// beginChanges tells the row cache of a batch that is about to be committed.
func (e *pebbleEngine) beginChanges(batch *pebble.Batch) (held shardSet) {
	reader := batch.Reader()
	for {
		kind, key, end, more, err := reader.Next()
		deletesRecords := kind == pebble.InternalKeyKindRangeDelete && !cachedSpan.Intersect(Span{Start: key, End: end}).Empty()
		switch {
		case err != nil || deletesRecords:
			return e.rows.beginChangeOfAll(held)
		case !more:
			return held
		case cachedSpan.Contains(key):
			held = e.rows.beginChange(held, key)
		}
	}
}
