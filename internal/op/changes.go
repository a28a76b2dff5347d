package op

import (
	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
)

// Failures that a watcher handles itself.
var (
	// ErrUnwatched says that the partition needs a Watch first.
	ErrUnwatched = &kv.Error{Code: "unwatched", Message: "the partition is not being watched"}
	// ErrOvertaken says that the replica no longer holds the changes, so a CatchUp must find them.
	ErrOvertaken = &kv.Error{Code: "overtaken", Message: "the watcher has fallen behind"}
	// ErrBulky says that the next change does not fit in the answer that was asked for.
	ErrBulky = &kv.Error{Code: "bulky", Message: "the next change is large"}
)

// ChangeKind says what has become of a key. The numbers are stored and sent.
type ChangeKind uint8

// The kinds of change.
const (
	Stored  ChangeKind = 0
	Deleted ChangeKind = 1
	Expired ChangeKind = 2
)

// Change is a key's new record, or its key and the version of its removal.
type Change struct {
	Kind ChangeKind
	kv.Record
}

// Changes answers a Watch, a Follow or a CatchUp, for the keys of its range before Resume.
//
// A Follow gives every change, by version. It returns once there is one, once the mark has
// reached its Version, or after some seconds. It has at most Number bytes, or with zero a page of
// any change. A CatchUp gives each key's last, by key. With
// IfPresent it also gives the records that have not changed, and with IfAbsent only records,
// for a caller that has none.
type Changes struct {
	List []Change
	// Resolved is the version up to which the list is whole. No change up to it is still to come,
	// and the list has no later one. Clock is the partition's.
	Resolved, Clock kv.Version
	// Generation rises when the partition may have lost writes. An operation with a Context
	// fails if it is above the number there.
	Generation uint64
	// Partition is its first key.
	Partition, Resume []byte
}

// Result returns the changes as the result of their operation.
func (c *Changes) Result() Result {
	r := Result{Seen: c.Resolved, Version: c.Clock, Number: int64(c.Generation), Resume: c.Resume, Records: make([]kv.Record, len(c.List))}
	r.Data = make([]byte, 0, len(c.List)+len(c.Partition))
	for i := range c.List {
		r.Records[i], r.Data = c.List[i].Record, append(r.Data, byte(c.List[i].Kind))
	}
	r.Data = append(r.Data, c.Partition...)
	return r
}

// ChangesOf is the inverse of Changes.Result.
func ChangesOf(r *Result) (Changes, error) {
	if len(r.Data) < len(r.Records) {
		return Changes{}, codec.ErrMalformed
	}
	c := Changes{Resolved: r.Seen, Clock: r.Version, Generation: uint64(r.Number), Resume: r.Resume, Partition: r.Data[len(r.Records):], List: make([]Change, len(r.Records))}
	for i := range c.List {
		if c.List[i] = (Change{ChangeKind(r.Data[i]), r.Records[i]}); c.List[i].Kind > Expired {
			return Changes{}, codec.ErrMalformed
		}
	}
	return c, nil
}
