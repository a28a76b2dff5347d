package txn

import "github.com/caracal-kv/caracal/internal/op"

// maxAttempts bounds the attempts that one host runs at once, including those that have answered
// their clients and are still resolving their intents.
const maxAttempts = 8192

// Registry knows which attempts a host is running. It lives in memory alone, as losing it is safe:
// an attempt that no registry knows of is pushed. It is not safe for concurrent use.
type Registry struct {
	// running says of each running attempt whether the attempt may still commit.
	running map[op.AttemptID]bool
	// obsolete has the ended attempts whose transaction records can be deleted.
	obsolete map[op.AttemptID]bool
}

// NewRegistry returns an empty registry.
func NewRegistry() *Registry {
	return &Registry{running: map[op.AttemptID]bool{}, obsolete: map[op.AttemptID]bool{}}
}

// Begin adds an attempt before its first step. It reports false if the host runs too many already.
func (r *Registry) Begin(id op.AttemptID) bool {
	if len(r.running) >= maxAttempts {
		return false
	}
	r.running[id] = true
	return true
}

// Answered notes that an attempt has reached its Answer step, and so will send no further Commit.
func (r *Registry) Answered(id op.AttemptID) { r.running[id] = false }

// End removes an attempt that is done. recordObsolete is what Attempt.RecordObsolete reports.
func (r *Registry) End(id op.AttemptID, recordObsolete bool) {
	delete(r.running, id)
	if recordObsolete {
		r.obsolete[id] = true
	}
}

// Running reports whether an attempt has begun and not ended.
func (r *Registry) Running(id op.AttemptID) bool {
	_, running := r.running[id]
	return running
}

// Undecided reports whether a Push is for an attempt that this host may still commit. The leader of
// the anchor's partition answers such a Push with op.ErrUndecided, and keeps it out of the log.
// Otherwise every attempt that is merely slow, such as one that waits for a key, would be aborted.
func (r *Registry) Undecided(push *op.Op) bool {
	var id op.AttemptID
	copy(id[:], push.Context) // an encoded op.Attempt begins with its id
	return r.running[id]
}

// TakeObsolete returns the attempts whose transaction records have become obsolete since the last call.
func (r *Registry) TakeObsolete() map[op.AttemptID]bool {
	obsolete := r.obsolete
	r.obsolete = map[op.AttemptID]bool{}
	return obsolete
}
