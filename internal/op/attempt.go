package op

import (
	"cmp"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
)

// Failures that coordinators handle themselves.
var (
	// ErrAborted answers the Commit of an attempt that has been settled without it.
	ErrAborted = &kv.Error{Code: "aborted", Message: "the transaction was aborted, as its coordinator seemed to have failed"}
	// ErrUndecided answers a Settle while the attempt's coordinator is at work.
	ErrUndecided = &kv.Error{Code: "undecided", Message: "the transaction is under way"}
)

var errReadsTooMuch = kv.ErrTooLarge.Withf("the transaction reads over 16 MiB of keys and values: divide it")

// AttemptID names one try of a transaction across partitions.
type AttemptID [16]byte

// Attempt is what each lock knows of the try that has taken it.
type Attempt struct {
	ID AttemptID
	// Anchor is the transaction's last key, whose partition decides.
	Anchor []byte
	// StartTimestamp is what that partition's clock was when the attempt began. The partition aborts
	// an attempt by refusing all tickets up to its own, and so keeps no record of it.
	StartTimestamp kv.Version
}

// Append appends the encoded attempt to b.
func (a *Attempt) Append(b []byte) []byte {
	return codec.AppendUint(codec.AppendBytes(append(b, a.ID[:]...), a.Anchor), uint64(a.StartTimestamp))
}

// Read decodes an attempt, which shares r's buffer.
func (a *Attempt) Read(r *codec.Reader) {
	copy(a.ID[:], r.Fixed(uint64(len(a.ID))))
	a.Anchor, a.StartTimestamp = r.Bytes(), kv.Version(r.Uint())
}

// Decision is what has become of an attempt. The zero value says that it wrote nothing.
type Decision struct {
	// Version is that of all its writes.
	Version kv.Version
	Branch  Branch
}

// Append appends the encoded verdict to b.
func (v Decision) Append(b []byte) []byte {
	return append(codec.AppendUint(b, uint64(v.Version)), byte(v.Branch))
}

// Read decodes a verdict.
func (v *Decision) Read(r *codec.Reader) {
	if *v = (Decision{Version: kv.Version(r.Uint()), Branch: Branch(r.Byte())}); v.Branch > Else {
		r.Fail()
	}
}

// Evaluation is what has been learnt of some of a transaction's items.
type Evaluation struct {
	// Branch is Else once a test has failed.
	Branch Branch
	// Failures says why each branch cannot run, if it cannot.
	Failures [2]*kv.Error
	// Clock is the latest of their partitions' clocks.
	Clock kv.Version
	// Records has those that the results depend on, as they were before the transaction. Bytes is their size.
	Records []kv.Record
	Bytes   int
}

// Note adds a record.
func (f *Evaluation) Note(r kv.Record) {
	if f.Bytes += len(r.Key) + len(r.Value); f.Bytes <= kv.MaxTxnBytes {
		f.Records = append(f.Records, r)
	} else {
		f.Records, f.Failures = nil, [2]*kv.Error{errReadsTooMuch, errReadsTooMuch}
	}
}

// Join adds what has been learnt of later items.
func (f *Evaluation) Join(later *Evaluation) {
	f.Branch, f.Clock = max(f.Branch, later.Branch), max(f.Clock, later.Clock)
	for b := range f.Failures {
		f.Failures[b] = cmp.Or(f.Failures[b], later.Failures[b])
	}
	for _, r := range later.Records {
		f.Note(r)
	}
}

// Append appends the encoded finding to b.
func (f *Evaluation) Append(b []byte) []byte {
	b = Decision{f.Clock, f.Branch}.Append(b)
	b = (&Result{Err: f.Failures[Then], Records: f.Records}).Append(b)
	return (&Result{Err: f.Failures[Else]}).Append(b)
}

// Read decodes a finding, which shares r's buffer.
func (f *Evaluation) Read(r *codec.Reader) {
	var v Decision
	var first, second Result
	v.Read(r)
	first.Read(r)
	second.Read(r)
	*f = Evaluation{Branch: v.Branch, Clock: v.Version, Failures: [2]*kv.Error{first.Err, second.Err}, Records: first.Records}
	for i := range f.Records {
		f.Bytes += len(f.Records[i].Key) + len(f.Records[i].Value)
	}
}

// Result returns that of a transaction of which all has been found. Its caller works out
// each operation's from the records, so that none is sent twice. Seen is the time from which
// TTLs count, and Number the branch.
func (f *Evaluation) Result(version kv.Version, now int64) Result {
	if failure := f.Failures[f.Branch]; failure != nil {
		return Failed(failure)
	}
	return Result{Version: version, Number: int64(f.Branch), Records: f.Records, Seen: kv.Version(now)}
}

// CommitRequest is the Context of a Commit.
type CommitRequest struct {
	Attempt
	// Intents has ranges that hold all of the attempt's locks.
	Intents   []kv.Range
	Evaluated Evaluation
}

// AppendRanges appends a list of ranges to b.
func AppendRanges(b []byte, ranges []kv.Range) []byte {
	b = codec.AppendUint(b, uint64(len(ranges)))
	for _, r := range ranges {
		b = codec.AppendBytes(codec.AppendBytes(b, r.Start), r.End)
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

// Append appends the encoded ballot to b.
func (t *CommitRequest) Append(b []byte) []byte {
	return t.Evaluated.Append(AppendRanges(t.Attempt.Append(b), t.Intents))
}

// Read decodes a ballot, which shares r's buffer.
func (t *CommitRequest) Read(r *codec.Reader) {
	t.Attempt.Read(r)
	t.Intents = ReadRanges(r)
	t.Evaluated.Read(r)
}
