package httpapi

import (
	"context"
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
	unchanged := wanted.noneMatch.match(record.Version)
	if !unchanged && x.r.Method != http.MethodHead {
		if err := x.share.take(len(record.Value)); err != nil {
			return err
		}
	}
	x.w.Header().Set("ETag", etag(record.Version))
	if !record.Expires.IsZero() {
		x.w.Header().Set("Caracal-Expires", record.Expires.UTC().Format(time.RFC3339Nano))
	}
	if unchanged {
		x.answer(http.StatusNotModified, "", nil)
	} else {
		x.answer(http.StatusOK, contentBytes, record.Value)
	}
	return nil
}
