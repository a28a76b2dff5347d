package replication

import "github.com/caracal-kv/caracal/internal/op"

// Call is an operation whose caller waits for its result.
type Call interface {
	Op() *op.Op
	// Finish is called exactly once, and must not block. With op.ErrMisrouted
	// the operation was not applied and may be tried at another replica. The
	// result's Records are valid only until Finish returns.
	Finish(op.Result)
}
