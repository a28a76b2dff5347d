package cli

import (
	"errors"

	"github.com/caracal-kv/caracal/kv"
)

// The exit codes.
const (
	exitDone    = 0
	exitNo      = 1 // not found, or the condition failed
	exitUsage   = 2
	exitFailure = 3
)

// errReaderGone says that whoever read stdout, such as head, has had enough.
var errReaderGone = errors.New("stdout was closed")

// fault is an error that is not the user's doing, whatever kind it wraps.
type fault struct{ error }

func exitCode(err error) int {
	switch {
	case err == nil, errors.Is(err, errReaderGone):
		return exitDone
	case errors.Is(err, kv.ErrNotFound), errors.Is(err, kv.ErrConditionFailed):
		return exitNo
	case errors.Is(err, kv.ErrInvalid), errors.Is(err, kv.ErrTooLarge),
		errors.Is(err, kv.ErrNoSchema), errors.Is(err, kv.ErrSchemaExists):
		return exitUsage
	default:
		return exitFailure
	}
}
