package op

import (
	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
)

// Failures that a watcher handles itself.
var (
	// ErrNeedsWatch says that the partition does not record its changes, or that its clock must be
	// advanced. A Watch does both.
	ErrNeedsWatch = &kv.Error{Code: "unwatched", Message: "the partition is not being watched"}
	// ErrBehindBuffer says that the replica's change buffer no longer holds the changes, so a CatchUp must
	// find them.
	ErrBehindBuffer = &kv.Error{Code: "overtaken", Message: "the watcher has fallen behind"}
	// ErrChangeTooLarge says that the next change does not fit in the answer that was asked for.
	ErrChangeTooLarge = &kv.Error{Code: "bulky", Message: "the next change is large"}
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

// Changes answers a Watch, a Follow or a CatchUp. It covers the keys of the operation's range that
// lie before Resume.
type Changes struct {
	// List is in order of version for a Follow, and in order of key for a CatchUp.
	List []Change
	// Resolved is the resolved timestamp: no change at or below it is still to come, and List has no
	// change above it.
	Resolved kv.Version
	// Clock is the partition's clock.
	Clock kv.Version
	// Generation rises when the partition may have lost writes. A watcher sends the highest
	// generation that it knows as its Context, and a partition with a higher generation ends the watch.
	Generation uint64
	// Partition is the first key of the partition that has answered.
	Partition []byte
	// Resume is where the rest of the range begins. It is empty if the answer covers all of it.
	Resume []byte
}

// Result returns the changes as the result of their operation. Its Data has one byte with the kind of
// each change, and then Partition.
func (c *Changes) Result() Result {
	r := Result{
		Seen:    c.Resolved,
		Version: c.Clock,
		Number:  int64(c.Generation),
		Resume:  c.Resume,
		Records: make([]kv.Record, len(c.List)),
		Data:    make([]byte, 0, len(c.List)+len(c.Partition)),
	}
	for i := range c.List {
		r.Records[i] = c.List[i].Record
		r.Data = append(r.Data, byte(c.List[i].Kind))
	}
	r.Data = append(r.Data, c.Partition...)
	return r
}

// ChangesOf is the inverse of Changes.Result.
func ChangesOf(r *Result) (Changes, error) {
	if len(r.Data) < len(r.Records) {
		return Changes{}, codec.ErrMalformed
	}
	c := Changes{
		List:       make([]Change, len(r.Records)),
		Resolved:   r.Seen,
		Clock:      r.Version,
		Generation: uint64(r.Number),
		Partition:  r.Data[len(r.Records):],
		Resume:     r.Resume,
	}
	for i := range c.List {
		kind := ChangeKind(r.Data[i])
		if kind > Expired {
			return Changes{}, codec.ErrMalformed
		}
		c.List[i] = Change{Kind: kind, Record: r.Records[i]}
	}
	return c, nil
}
