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
	wanted, err := parseConditions(x.r.Header)
	if err != nil {
		return err
	}
	var record kv.Record
	err = x.withSchema(func(ctx context.Context, s *client.Schema) (err error) {
		record, err = s.Get(ctx, x.key)
		return err
	})
	if err != nil {
		return err
	}
	if wanted.match.given() && !wanted.match.match(record.Version) {
		return kv.ErrConditionFailed.Withf("the record has version %v, which If-Match does not name", record.Version)
	}
	if len(record.Context) > 0 {
		return x.answerSiblings(record)
	}
	unchanged := wanted.noneMatch.match(record.Version)
	if !unchanged && x.r.Method != http.MethodHead {
		if err := x.share.take(len(record.Value)); err != nil {
			return err
		}
	}
	x.w.Header().Set("ETag", etag(record.Version))
	x.noteExpiry(record)
	if unchanged {
		x.answer(http.StatusNotModified, "", nil)
	} else {
		x.answer(http.StatusOK, contentBytes, record.Value)
	}
	return nil
}

func (x *exchange) noteExpiry(record kv.Record) {
	if !record.Expires.IsZero() {
		x.w.Header().Set("Caracal-Expires", record.Expires.UTC().Format(time.RFC3339Nano))
	}
}

// answerSiblings gives no ETag, as a key can gain a sibling and keep its version.
func (x *exchange) answerSiblings(record kv.Record) error {
	status, contentType, body := http.StatusOK, contentBytes, record.Value
	if len(record.Siblings) > 0 {
		var err error
		if body, err = record.MarshalJSON(); err != nil {
			return err
		}
		status, contentType = http.StatusMultipleChoices, contentJSON
	}
	if err := x.share.take(len(body)); err != nil {
		return err
	}
	x.w.Header().Set(contextHeader, base64.StdEncoding.EncodeToString(record.Context))
	x.noteExpiry(record)
	x.answer(status, contentType, body)
	return nil
}
