package httpapi

import (
	"errors"
	"net/http"

	"github.com/caracal-kv/caracal/kv"
)

// The failures that only HTTP has.
var (
	errNoRoute     = &kv.Error{Code: "no_route", Message: "there is no such route"}
	errWrongMethod = &kv.Error{Code: "method_not_allowed", Message: "the route does not take the method"}
	errInternal    = &kv.Error{Code: "internal", Message: "the host failed"}
)

var statuses = []struct {
	kind   *kv.Error
	status int
}{
	// This comes first, as every other status promises that nothing was applied.
	{kv.ErrOutcomeUnknown, http.StatusGatewayTimeout},
	{kv.ErrInvalid, http.StatusBadRequest},
	{kv.ErrUnauthenticated, http.StatusUnauthorized},
	{kv.ErrForbidden, http.StatusForbidden},
	{kv.ErrNotFound, http.StatusNotFound},
	{kv.ErrNoSchema, http.StatusNotFound},
	{errNoRoute, http.StatusNotFound},
	{errWrongMethod, http.StatusMethodNotAllowed},
	{kv.ErrCursorExpired, http.StatusGone},
	{kv.ErrConditionFailed, http.StatusPreconditionFailed},
	{kv.ErrTooLarge, http.StatusRequestEntityTooLarge},
	{kv.ErrDiskFull, http.StatusInsufficientStorage},
	{kv.ErrOverloaded, http.StatusTooManyRequests},
	{kv.ErrUnavailable, http.StatusServiceUnavailable},
}

type errorBody struct {
	Error *kv.Error `json:"error"`
}

func classify(err error) (kind *kv.Error, status int) {
	for _, s := range statuses {
		if errors.Is(err, s.kind) {
			return s.kind, s.status
		}
	}
	return errInternal, http.StatusInternalServerError
}

func (x *exchange) fail(err error) {
	kind, status := classify(err)
	switch status {
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		x.w.Header().Set("Retry-After", "1")
	case http.StatusUnauthorized:
		x.w.Header().Set("WWW-Authenticate", `Bearer realm="caracal"`)
	case http.StatusInternalServerError:
		x.backend.Log.Error("an HTTP request failed", "method", x.r.Method, "error", err)
	}
	body := errorBody{kind.Withf("%v", err)}
	if x.fromEventSource && isTransient(status) {
		x.askToReconnect(body)
		return
	}
	_ = answerJSON(x, status, body) // two strings always encode
}
