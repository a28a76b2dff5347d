package op

import "github.com/caracal-kv/caracal/kv"

// Failures that hosts and clients handle themselves, and users never see.
// None of these tries was applied.
var (
	// ErrMisrouted says that the vnode does not own the key, or does not lead.
	ErrMisrouted = &kv.Error{Code: "misrouted", Message: "the request reached a vnode that cannot serve it"}
	// ErrLocked says that a transaction holds the key in the result's Resume.
	ErrLocked = &kv.Error{Code: "locked", Message: "a transaction holds the key"}
	// ErrScattered says that Items cannot be evaluated at once, as some lie in another
	// partition, or they are never all free.
	ErrScattered = &kv.Error{Code: "scattered", Message: "the transaction needs a coordinator"}
	// ErrBadStamp says that WriteID.Born is too far from the partition's time,
	// which the result's Number gives.
	ErrBadStamp = &kv.Error{Code: "bad_stamp", Message: "the write is dated too far from the partition's clock"}
)

// Result is the outcome of an operation.
type Result struct {
	// Err is the operation's own failure. It is never a fault of the host.
	Err *kv.Error
	// Version is that of the record written, or deleted; zero if there was none.
	Version kv.Version
	// Number is the sum after an Incr, or the length after an Append.
	Number int64
	// Records answers a Get or a Scan. Their keys lack the schema's prefix.
	Records []kv.Record
	// Resume is where the rest of a range begins, or for a reverse scan where
	// it ends. It is empty when nothing is left.
	Resume []byte
	// Data answers an internal operation.
	Data []byte
	// Seen is the highest version, tombstones too, that an operation beside the log has
	// read or written. For a Stamp it is the timestamp, and Number the time.
	Seen kv.Version
}

// Size is about how many bytes the result takes, encoded or in memory.
func (r *Result) Size() int {
	size := 64 + len(r.Resume) + len(r.Data)
	for i := range r.Records {
		size += 32 + len(r.Records[i].Key) + len(r.Records[i].Value) + len(r.Records[i].Context)
		for _, sibling := range r.Records[i].Siblings {
			size += 16 + len(sibling.Value)
		}
	}
	return size
}

// Unserved reports whether the operation failed for want of a leader to answer it.
func (r *Result) Unserved() bool {
	return r.Err != nil && (r.Err.Is(kv.ErrUnavailable) || r.Err.Is(kv.ErrOutcomeUnknown))
}

// Postponed reports whether a partition has put the operation off, and has no result for it yet.
func (r *Result) Postponed() bool {
	return r.Unserved() || r.Err != nil && (r.Err.Is(ErrLocked) || r.Err.Is(ErrScattered) || r.Err.Is(ErrAborted) || r.Err.Is(kv.ErrOverloaded))
}

// Failed returns the result of an operation that failed with err.
func Failed(err *kv.Error) Result { return Result{Err: err} }
