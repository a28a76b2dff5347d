package cli

import (
	"errors"
	"fmt"

	"github.com/caracal-kv/caracal/kv"
)

// The exit codes.
const (
	exitDone    = 0
	exitNo      = 1 // not found, the condition failed, or a check found a difference
	exitUsage   = 2
	exitFailure = 3
)

// errReaderGone says that whoever read stdout, such as head, has had enough.
var errReaderGone = errors.New("stdout was closed")

// fault says why a running host stopped. It keeps only the text of the cause and not its kind,
// so that the exit code never says that the usage was wrong.
func fault(who string, cause error) error {
	if wasRemoved(cause) {
		return cause // starting again would not help, and it says what would
	}
	return fmt.Errorf("%s stopped: %s: put that right, then start it again", who, cause.Error())
}

// wasRemoved reports whether a host stopped, or did not start, because its
// cluster will not have it.
func wasRemoved(cause error) bool { return errors.Is(cause, kv.ErrRefused) }

func exitCode(err error) int {
	switch {
	case err == nil, errors.Is(err, errReaderGone):
		return exitDone
	case errors.Is(err, kv.ErrNotFound), errors.Is(err, kv.ErrConditionFailed), errors.Is(err, errDifferent):
		return exitNo
	case errors.Is(err, kv.ErrInvalid), errors.Is(err, kv.ErrTooLarge),
		errors.Is(err, kv.ErrNoSchema), errors.Is(err, kv.ErrSchemaExists), errors.Is(err, kv.ErrCursorExpired):
		return exitUsage
	default:
		return exitFailure
	}
}
