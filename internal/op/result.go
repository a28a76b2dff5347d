package op

import "github.com/caracal-kv/caracal/kv"

// Failures that hosts and clients handle themselves, and that users never see. An operation that
// gets one of these failures has not been applied. Hosts tell them apart by Result.Disposition.
var (
	// ErrMisrouted says that the vnode does not own the key, or does not lead its partition.
	ErrMisrouted = &kv.Error{Code: "misrouted", Message: "the request reached a vnode that cannot serve it"}
	// ErrLocked says that a transaction has a write intent on a key that the operation needs.
	// BlockedAt makes a result with this failure, and Result.BlockingKey returns the key.
	ErrLocked = &kv.Error{Code: "locked", Message: "a transaction holds the key"}
	// ErrScattered says that a transaction's Items cannot be evaluated in one step. Either some
	// of their keys lie in another partition, or the keys are never all free at the same time.
	ErrScattered = &kv.Error{Code: "scattered", Message: "the transaction needs a coordinator"}
	// ErrBadStamp says that WriteID.FirstTry is too far from the partition's deduplication time. The result's
	// Number is the time with which to date the write instead.
	ErrBadStamp = &kv.Error{Code: "bad_stamp", Message: "the write is dated too far from the partition's clock"}
)

// Result is the outcome of an operation.
type Result struct {
	// Err is the operation's own failure. It is never a fault of the host.
	Err *kv.Error
	// Version is the version of the record that was written or deleted, or zero if there was none.
	Version kv.Version
	// Number is the sum after an Incr, or the length after an Append.
	Number int64
	// Records answers a Get or a Scan. Their keys lack the schema's prefix.
	Records []kv.Record
	// Resume is where the rest of a range begins, or for a reverse scan where
	// it ends. It is empty when nothing is left. With ErrLocked it is the locked key.
	Resume []byte
	// Data answers an internal operation.
	Data []byte
	// Seen is the highest version that an operation in the data plane has read or written,
	// including the versions of tombstones. For a Stamp, Seen is the timestamp and Number the time.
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

// Failed returns the result of an operation that failed with err.
func Failed(err *kv.Error) Result { return Result{Err: err} }

// BlockedAt returns the result of an operation that has met a write intent on key.
func BlockedAt(key []byte) Result { return Result{Err: ErrLocked, Resume: key} }

// BlockingKey returns the locked key of a result whose disposition is Blocked.
func (r *Result) BlockingKey() []byte { return r.Resume }

// Disposition says what has become of an operation, and so what a host must do with it next.
// It is neither stored nor sent: each host derives it from the code of the result's error.
type Disposition uint8

const (
	// Succeeded says that the operation has been evaluated, and has not failed.
	Succeeded Disposition = iota
	// Rejected stands for every failure that has no disposition of its own, such as a condition
	// that does not hold. The failure is for the sender of the operation to deal with.
	Rejected
	// Misrouted says that the operation has not been applied, and must be routed again.
	Misrouted
	// Blocked says that the operation has not been applied, and must wait until the write intent
	// on Result.BlockingKey is resolved.
	Blocked
	// Scattered says that a transaction has not been applied, and that a coordinator must prepare
	// write intents on more of its keys first.
	Scattered
	// Aborted says that a Commit came after a Push, so that its attempt can never commit.
	Aborted
	// Unavailable says that the operation has not been applied, because nothing could serve it.
	Unavailable
	// Overloaded says that the operation has not been applied, because there was no room for it.
	Overloaded
	// OutcomeUnknown says that the operation may have been applied, or may yet be.
	OutcomeUnknown
)

// Disposition classifies the result. It goes by the error's code, so a result that has crossed
// the network has the same disposition as at the vnode that made it.
func (r *Result) Disposition() Disposition {
	if r.Err == nil {
		return Succeeded
	}
	return dispositionOf(r.Err)
}

func dispositionOf(failure *kv.Error) Disposition {
	switch failure.Code {
	case ErrMisrouted.Code:
		return Misrouted
	case ErrLocked.Code:
		return Blocked
	case ErrScattered.Code:
		return Scattered
	case ErrAborted.Code:
		return Aborted
	case kv.ErrUnavailable.Code:
		return Unavailable
	case kv.ErrOverloaded.Code:
		return Overloaded
	case kv.ErrOutcomeUnknown.Code:
		return OutcomeUnknown
	default:
		return Rejected
	}
}

// Unserved reports whether the operation failed because no leader answered it.
func (r *Result) Unserved() bool {
	if r.Err == nil {
		return false
	}
	disposition := dispositionOf(r.Err)
	return disposition == Unavailable || disposition == OutcomeUnknown
}

// Postponed reports whether a partition has put the operation off, and has no result for it yet.
// Such a result gets no deduplication record, because a later try may succeed. Replicas ask
// this while they apply an entry, so the answer for a given result must never change.
func (r *Result) Postponed() bool {
	switch r.Disposition() {
	case Blocked, Scattered, Aborted, Unavailable, Overloaded, OutcomeUnknown:
		return true
	default:
		return false
	}
}
