package httpapi

import (
	"net/http"

	"github.com/caracal-kv/caracal/kv"
)

const (
	ifMatch     = "If-Match"
	ifNoneMatch = "If-None-Match"
)

var errNoETag = kv.ErrConditionFailed.Withf("If-Match cannot hold, as only a key has an ETag: leave it out")

// conditions are a request's preconditions, as in RFC 9110, section 13.
//
// The other three are ignored, as the RFC demands: If-Modified-Since and If-Unmodified-Since
// because nothing here has a date of modification, and If-Range because no ranges are served.
type conditions struct {
	match, noneMatch tags
}

func parseConditions(header http.Header) conditions {
	return conditions{match: parseTags(header, ifMatch), noneMatch: parseTags(header, ifNoneMatch)}
}

// forRead returns the status of a GET or a HEAD of something that exists: 200, 304 or 412.
func (c conditions) forRead(version kv.Version) int {
	switch {
	case c.match.given && !c.match.match(version):
		return http.StatusPreconditionFailed
	case c.noneMatch.match(version):
		return http.StatusNotModified
	default:
		return http.StatusOK
	}
}

// serveUntagged serves a GET route whose answers have no ETag. The conditions count only if
// the route would succeed, so where they do not hold it is run as a HEAD whose answer is dropped.
func (x *exchange) serveUntagged(r *route) error {
	status := parseConditions(x.r.Header).forRead(noVersion)
	if status == http.StatusOK {
		return r.serve(x)
	}
	writer := x.w
	request := x.r
	x.w = droppedAnswer{}
	x.r = request.Clone(request.Context())
	x.r.Method = http.MethodHead
	err := r.serve(x)
	x.w = writer
	x.r = request
	switch {
	case err != nil:
		return err
	case status == http.StatusPreconditionFailed:
		return errNoETag
	}
	x.answer(status, "", nil)
	return nil
}

// droppedAnswer is an http.ResponseWriter that sends nothing.
type droppedAnswer http.Header

func (d droppedAnswer) Header() http.Header       { return http.Header(d) }
func (droppedAnswer) WriteHeader(int)             {}
func (droppedAnswer) Write(p []byte) (int, error) { return len(p), nil }

// forTxn refuses the conditions of a transaction, whose route has nothing that they could match.
func (c conditions) forTxn() error {
	const advice = `put a transaction's conditions in its "if"`
	switch {
	case c.match.given:
		return kv.ErrConditionFailed.Withf("If-Match cannot hold, as only a key has an ETag: %s", advice)
	case c.noneMatch.star || c.noneMatch.malformed:
		// It would hold, and so overwrite the records that its sender means to protect.
		return kv.ErrInvalid.Withf("If-None-Match does not apply to the keys of this request: %s", advice)
	default:
		return nil
	}
}
