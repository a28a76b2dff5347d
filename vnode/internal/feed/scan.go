package feed

import (
	"bytes"
	"slices"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode/internal/intents"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// scan finds one page of an op.CatchUp: the last change to each key, in the order of the keys.
// A change above the resolved timestamp is left out, because the watcher will get it from the
// change buffer.
type scan struct {
	request         *Request
	from            store.Reader
	resolved        kv.Version
	expiryThreshold *records.Threshold
	intents         intents.Table
	// keys is cut short when the page is full, and resume is then its end.
	keys   kv.Range
	resume []byte

	visited, foundBytes int
}

// full counts a key. If the page has no room for the key, it ends the page there.
func (s *scan) full(key []byte) bool {
	s.visited++
	if s.visited < op.MaxPageRecords/2 && s.foundBytes < op.MaxPageBytes {
		return false
	}
	s.resume = bytes.Clone(key)
	s.keys.End = s.resume
	return true
}

func (s *scan) changes() ([]op.Change, error) {
	deletes, err := s.deletes()
	if err != nil {
		return nil, err
	}
	// The tombstones and the records each have a page's bounds.
	s.visited = 0
	s.foundBytes = 0
	var changes []op.Change
	err = records.Ascend(s.from, s.keys, func(wholeKey []byte, record records.Record) bool {
		key := records.UserKey(wholeKey)
		earlier, hasTombstone := slices.BinarySearchFunc(deletes, key, func(c op.Change, key []byte) int { return bytes.Compare(c.Key, key) })
		changes = append(changes, deletes[:earlier]...)
		deletes = deletes[earlier:]
		if s.full(wholeKey) {
			deletes = nil
			return false
		}
		if hasTombstone { // The key has been written again since.
			deletes = deletes[1:]
		}
		if s.wanted(wholeKey, record) {
			record.Value = bytes.Clone(record.Value)
			changes = append(changes, op.Change{Record: record.Public(bytes.Clone(key))})
			s.foundBytes += len(key) + len(record.Value)
		}
		return true
	})
	return append(changes, deletes...), err
}

// wanted reports whether the page has a record.
func (s *scan) wanted(key []byte, record records.Record) bool {
	switch {
	case record.Version > s.resolved:
		return false
	case s.request.scan != scanContents && record.Version > s.request.After:
		return true // It is a change that the watcher has missed, even if it has expired since.
	default:
		return s.request.scan != scanChanges && !s.reportedExpired(key, record)
	}
}

// reportedExpired reports whether a read may have found the record expired, so that it must not come
// back as contents. No read has, if an open transaction has seen the record alive. The contents then
// need the record, because that transaction comes before the expiry, and its writes are still to come.
func (s *scan) reportedExpired(key []byte, record records.Record) bool {
	if !record.ExpiredBelow(s.expiryThreshold, key) {
		return false
	}
	intent := s.intents.On(key)
	return intent == nil || !intent.Replaces.Expiring
}

// deletes returns the tombstones after the watcher's position.
func (s *scan) deletes() (deletes []op.Change, err error) {
	if s.request.scan == scanContents {
		return nil, nil
	}
	err = records.AscendTombstones(s.from, s.keys, func(key []byte, tombstone records.Tombstone) bool {
		if s.full(key) {
			return false
		}
		if s.request.After < tombstone.Version && tombstone.Version <= s.resolved {
			record := kv.Record{Key: bytes.Clone(records.UserKey(key)), Version: tombstone.Version}
			deletes = append(deletes, op.Change{Kind: tombstone.Cause, Record: record})
			s.foundBytes += 1 + len(key) // as the engine holds it
		}
		return true
	})
	return deletes, err
}
