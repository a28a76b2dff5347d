package httpapi

import (
	"context"
	"encoding/base64"
	"net/http"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

func serveGet(x *exchange) error {
	var record kv.Record
	err := x.withSchema(func(ctx context.Context, s *client.Schema) (err error) {
		record, err = s.Get(ctx, x.key)
		return err
	})
	if err != nil {
		return err
	}
	if len(record.Siblings) > 0 {
		return x.answerSiblings(record)
	}
	wanted := parseConditions(x.r.Header)
	if len(record.Context) > 0 {
		// The key can gain a sibling and keep its version, so a version does not show it unchanged.
		wanted.noneMatch.versions = nil
	}
	switch wanted.forRead(record.Version) {
	case http.StatusPreconditionFailed:
		return kv.ErrConditionFailed.Withf("the record has the ETag %s, which If-Match does not name", etag(record.Version))
	case http.StatusNotModified:
		x.describe(record)
		x.answer(http.StatusNotModified, "", nil)
		return nil
	default:
		return x.answerRecord(record, http.StatusOK, contentBytes, record.Value)
	}
}

// answerSiblings ignores the request's conditions, which count only for a status of 2xx.
func (x *exchange) answerSiblings(record kv.Record) error {
	body, err := record.MarshalJSON()
	if err != nil {
		return err
	}
	return x.answerRecord(record, http.StatusMultipleChoices, contentJSON, body)
}

func (x *exchange) answerRecord(record kv.Record, status int, contentType string, body []byte) error {
	if x.r.Method != http.MethodHead {
		err := x.share.take(len(body))
		if err != nil {
			return err
		}
	}
	x.describe(record)
	x.answer(status, contentType, body)
	return nil
}

// describe sets a record's headers. A schema with siblings gives a context instead of an ETag.
func (x *exchange) describe(record kv.Record) {
	header := x.w.Header()
	if len(record.Context) > 0 {
		header.Set(contextHeader, base64.StdEncoding.EncodeToString(record.Context))
	} else {
		header.Set(etagHeader, etag(record.Version))
	}
	if !record.Expires.IsZero() {
		header.Set("Caracal-Expires", record.Expires.UTC().Format(time.RFC3339Nano))
	}
}
