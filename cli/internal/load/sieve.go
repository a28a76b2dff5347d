// Package load stores the rows of an import. It is part of the program and no API.
//
// A Sieve decides which rows a schema gets, and counts them. Batches groups them, and a Target
// stores one batch at a time. So the last row of a key wins, and after a failure only one
// batch is in doubt.
package load

import (
	"iter"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/cli/internal/rows"
	"github.com/caracal-kv/caracal/kv"
)

// Tally counts what a Sieve has seen.
type Tally struct {
	// Records leaves out the Expired, and includes the Repeated.
	Records  int64 `json:"records"`
	Repeated int64 `json:"repeated"`
	Expired  int64 `json:"expired"`
	// Unchecked is how many of the records may repeat a key that was not remembered.
	Unchecked int64 `json:"unchecked,omitempty"`
	// DroppedSiblings counts values.
	DroppedSiblings int64 `json:"dropped_siblings,omitempty"`
	// Repeats has the first few.
	Repeats []Repeat `json:"-"`
}

// Sieve lets through the rows that are to be stored.
type Sieve struct {
	// Now is fixed, so that two readings of a file agree on what has expired.
	Now time.Time
	// Schema is nil if it is not known.
	Schema *kv.Schema
	// DropSiblings keeps only the latest value of each record.
	DropSiblings bool
	// Remember is how many keys to hold in order to find repeats.
	Remember int

	Tally Tally
}

// Sift yields the rows to store, without their expired values. An error ends it.
func (s *Sieve) Sift(all iter.Seq2[rows.Row, error]) iter.Seq2[rows.Row, error] {
	return func(yield func(rows.Row, error) bool) {
		seen := newKeys(s.Remember)
		for row, err := range all {
			if err == nil && !s.trim(&row) {
				s.Tally.Expired++
				continue
			}
			if err == nil {
				err = s.admit(row)
			}
			if err != nil {
				yield(rows.Row{}, err)
				return
			}
			s.Tally.Records++
			seen.count(row, &s.Tally)
			if !yield(row, nil) {
				return
			}
		}
	}
}

// trim takes out the values that are not to be stored, and reports whether any is left.
func (s *Sieve) trim(row *rows.Row) bool {
	live := slices.DeleteFunc(row.Values(), func(v kv.Sibling) bool { return !v.Expires.IsZero() && !v.Expires.After(s.Now) })
	if len(live) == 0 {
		return false
	}
	if s.DropSiblings {
		s.Tally.DroppedSiblings += int64(len(live) - 1)
		live = live[:1]
	}
	row.Value = live[0].Value
	row.Expires = live[0].Expires
	row.Siblings = live[1:]
	return true
}

func (s *Sieve) admit(row rows.Row) error {
	if s.Schema == nil {
		return nil
	}
	keepsSiblings := s.Schema.Conflicts == kv.KeepSiblings
	values := 1 + len(row.Siblings)
	switch {
	case !keepsSiblings && values > 1:
		return kv.ErrInvalid.Withf("line %d: the key has %d concurrent values, and schema %q keeps one: use a schema with siblings, or pass --drop-siblings to store the latest",
			row.Line, values, s.Schema.Name)
	case keepsSiblings && (values > kv.MaxSiblings || valueBytes(row) > kv.MaxSiblingsBytes):
		return kv.ErrTooLarge.Withf("line %d: a key of schema %q, which keeps siblings, holds at most %d values and 1 MiB in all: store less, or use another schema",
			row.Line, s.Schema.Name, kv.MaxSiblings)
	}
	return nil
}

func valueBytes(row rows.Row) int {
	size := len(row.Value)
	for _, sibling := range row.Siblings {
		size += len(sibling.Value)
	}
	return size
}
