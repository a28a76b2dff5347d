package kv

import "fmt"

// Error is a failure with a code that means the same in every process.
// errors.Is matches two Errors by their codes, whatever their messages.
//
// A write that fails with any code but that of ErrOutcomeUnknown has not been
// applied and never will be.
type Error struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

// The kinds of failure. Match them with errors.Is. A later release may add kinds.
var (
	// ErrNotFound says that the key has no record.
	ErrNotFound = &Error{"not_found", "the key was not found"}
	// ErrConditionFailed says that the record is not as a conditional write required.
	ErrConditionFailed = &Error{"condition_failed", "the condition does not hold"}
	// ErrNoSchema says that no schema has the name.
	ErrNoSchema = &Error{"no_schema", "the schema does not exist"}
	// ErrSchemaExists says that a schema already has the name.
	ErrSchemaExists = &Error{"schema_exists", "the schema already exists"}
	// ErrInvalid says that the request makes no sense, such as an increment of text.
	ErrInvalid = &Error{"invalid", "the request is not valid"}
	// ErrTooLarge says that a key, a value or a transaction is over its limit.
	ErrTooLarge = &Error{"too_large", "the request is over a limit"}
	// ErrCursorExpired says that a watch cannot go on from where it was, as deletes
	// since then are no longer remembered.
	ErrCursorExpired = &Error{"cursor_expired", "the cursor is too old"}
	// ErrUnauthenticated says that the cluster needs a token, and has got none that it knows.
	ErrUnauthenticated = &Error{"unauthenticated", "the token is missing, wrong or revoked"}
	// ErrForbidden says that the token does not allow the request.
	ErrForbidden = &Error{"forbidden", "the token does not allow that"}
	// ErrRefused says that the cluster cannot make a change as it stands, such as
	// a drain with nowhere for the replicas to go.
	ErrRefused = &Error{"refused", "the cluster cannot make the change"}
	// ErrDiskFull says that a host of the partition has no room for the write, on its disk or
	// in its memory store. Reads and deletes still work.
	ErrDiskFull = &Error{"disk_full", "a disk is full"}
	// ErrOverloaded says that a host had no room for the request. It was not applied.
	ErrOverloaded = &Error{"overloaded", "the host has no room for more requests"}
	// ErrUnavailable says that nothing could serve the request. It was not applied.
	ErrUnavailable = &Error{"unavailable", "the cluster is unavailable"}
	// ErrOutcomeUnknown says that a write was sent and no answer came. It may
	// have been applied, or be applied later, but at most once.
	ErrOutcomeUnknown = &Error{"outcome_unknown", "the write may or may not have been applied"}
)

func (e *Error) Error() string { return e.Message }

// Is reports whether target is an Error with the same code.
func (e *Error) Is(target error) bool {
	other, ok := target.(*Error)
	return ok && other.Code == e.Code
}

// Withf returns an error of the same kind with another message.
func (e *Error) Withf(format string, args ...any) *Error {
	return &Error{Code: e.Code, Message: fmt.Sprintf(format, args...)}
}
