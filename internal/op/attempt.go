package op

import (
	"cmp"
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
)

// This file has what the operations of a transaction across partitions carry. Package
// replication/txn describes the protocol.

// Failures that coordinators handle themselves.
var (
	// ErrAborted answers the Commit of an attempt that a Push has aborted.
	ErrAborted = &kv.Error{Code: "aborted", Message: "the transaction was aborted, as its coordinator seemed to have failed"}
	// ErrUndecided answers a Push while the attempt's coordinator may still commit the attempt.
	ErrUndecided = &kv.Error{Code: "undecided", Message: "the transaction is under way"}
)

var errReadsTooMuch = kv.ErrTooLarge.Withf("the transaction reads over 16 MiB of keys and values: divide it")

// AttemptID names one attempt at a transaction across partitions. Each retry by the client is
// a new attempt.
type AttemptID [16]byte

// Attempt is what each write intent records of the attempt that has prepared it. That is enough
// for any host to push the attempt.
type Attempt struct {
	ID AttemptID
	// Anchor is the transaction's last key. The anchor's partition decides the attempt.
	Anchor []byte
	// StartTimestamp is the clock of the anchor's partition when the attempt began. The partition
	// aborts an attempt by raising its abort watermark above this timestamp, and so needs no
	// record of an aborted attempt.
	StartTimestamp kv.Version
}

// Append appends the encoded attempt to b.
func (a *Attempt) Append(b []byte) []byte {
	b = append(b, a.ID[:]...)
	b = codec.AppendBytes(b, a.Anchor)
	return codec.AppendUint(b, uint64(a.StartTimestamp))
}

// Read decodes an attempt, which shares r's buffer.
func (a *Attempt) Read(r *codec.Reader) {
	copy(a.ID[:], r.Fixed(uint64(len(a.ID))))
	a.Anchor = r.Bytes()
	a.StartTimestamp = kv.Version(r.Uint())
}

// Decision is what has become of an attempt. The zero value says that the attempt writes nothing.
type Decision struct {
	// Version is the version of all the attempt's writes.
	Version kv.Version
	// Branch is the branch whose writes take effect.
	Branch Branch
}

// Append appends the encoded decision to b.
func (d Decision) Append(b []byte) []byte {
	b = codec.AppendUint(b, uint64(d.Version))
	return append(b, byte(d.Branch))
}

// Read decodes a decision.
func (d *Decision) Read(r *codec.Reader) {
	d.Version = kv.Version(r.Uint())
	d.Branch = Branch(r.Byte())
	if d.Branch > Else {
		r.Fail()
	}
}

// Evaluation is what partitions have found by evaluating some of a transaction's items.
type Evaluation struct {
	// Branch is Else once a test has failed.
	Branch Branch
	// Failures says, for each branch, why the branch cannot run. It is nil for a branch that can.
	Failures [2]*kv.Error
	// Clock is the highest clock of the partitions that have evaluated the items.
	Clock kv.Version
	// Records has the records that the transaction's results depend on, as they were before it.
	Records []kv.Record
	// Bytes is the size of the keys and values that have been read.
	Bytes int
}

// Note adds a record that has been read. Once the transaction has read too much, both branches
// fail, and the records are dropped to free their memory.
func (e *Evaluation) Note(r kv.Record) {
	e.Bytes += len(r.Key) + len(r.Value)
	if e.Bytes > kv.MaxTxnBytes {
		e.Records = nil
		e.Failures = [2]*kv.Error{errReadsTooMuch, errReadsTooMuch}
		return
	}
	e.Records = append(e.Records, r)
}

// Join adds the evaluation of items with later keys.
func (e *Evaluation) Join(later *Evaluation) {
	e.Branch = max(e.Branch, later.Branch)
	e.Clock = max(e.Clock, later.Clock)
	for branch := range e.Failures {
		e.Failures[branch] = cmp.Or(e.Failures[branch], later.Failures[branch])
	}
	e.Records = slices.Grow(e.Records, len(later.Records))
	for _, r := range later.Records {
		e.Note(r)
	}
}

// Append appends the encoded evaluation to b. The encoding borrows those of other types: a
// Decision for the clock and the branch, and then a Result for each branch's failure. The first
// Result also has the records.
func (e *Evaluation) Append(b []byte) []byte {
	head := Decision{Version: e.Clock, Branch: e.Branch}
	first := Result{Err: e.Failures[Then], Records: e.Records}
	second := Result{Err: e.Failures[Else]}
	b = head.Append(b)
	b = first.Append(b)
	return second.Append(b)
}

// Read decodes an evaluation, which shares r's buffer.
func (e *Evaluation) Read(r *codec.Reader) {
	var head Decision
	var first, second Result
	head.Read(r)
	first.Read(r)
	second.Read(r)
	*e = Evaluation{
		Branch:   head.Branch,
		Clock:    head.Version,
		Failures: [2]*kv.Error{first.Err, second.Err},
		Records:  first.Records,
	}
	for i := range e.Records {
		e.Bytes += len(e.Records[i].Key) + len(e.Records[i].Value)
	}
}

// Result returns the result of a transaction whose items have all been evaluated. The result's
// Number is the branch that ran, and its Seen is now, the time from which TTLs count. The client
// works out the result of each operation from the records, so that no record is sent twice.
func (e *Evaluation) Result(version kv.Version, now int64) Result {
	if failure := e.Failures[e.Branch]; failure != nil {
		return Failed(failure)
	}
	return Result{Version: version, Number: int64(e.Branch), Records: e.Records, Seen: kv.Version(now)}
}

// CommitRequest is the Context of a Commit.
type CommitRequest struct {
	Attempt
	// Intents has ranges that together hold all of the attempt's write intents.
	Intents []kv.Range
	// Evaluated is the evaluation of the items that have been prepared.
	Evaluated Evaluation
}

// AppendRanges appends a list of ranges to b.
func AppendRanges(b []byte, ranges []kv.Range) []byte {
	b = codec.AppendUint(b, uint64(len(ranges)))
	for _, r := range ranges {
		b = codec.AppendBytes(b, r.Start)
		b = codec.AppendBytes(b, r.End)
	}
	return b
}

// ReadRanges reads what AppendRanges wrote. The result shares r's buffer.
func ReadRanges(r *codec.Reader) []kv.Range {
	ranges := make([]kv.Range, r.Count(2))
	for i := range ranges {
		ranges[i] = kv.Range{Start: r.Bytes(), End: r.Bytes()}
	}
	return ranges
}

// Append appends the encoded request to b.
func (c *CommitRequest) Append(b []byte) []byte {
	b = c.Attempt.Append(b)
	b = AppendRanges(b, c.Intents)
	return c.Evaluated.Append(b)
}

// Read decodes a request, which shares r's buffer.
func (c *CommitRequest) Read(r *codec.Reader) {
	c.Attempt.Read(r)
	c.Intents = ReadRanges(r)
	c.Evaluated.Read(r)
}
