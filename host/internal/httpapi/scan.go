package httpapi

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

// Limits on a page. It holds at least one record, however large.
const (
	defaultPageRecords = 1000
	maxPageRecords     = 10_000
	maxPageBytes       = 4 << 20
)

// scan is what all the pages of one scan have in common.
type scan struct {
	schema  string
	keys    kv.Range
	reverse bool
}

// pageRequest asks for the first records of rest, a part of the scan's keys.
type pageRequest struct {
	scan
	rest     kv.Range
	limit    int
	keysOnly bool
}

type pageBody struct {
	// Records are encoded as they come, because escapes can make one six times
	// as large, and it is that size which has to be bounded.
	Records []json.RawMessage `json:"records"`
	Cursor  string            `json:"cursor,omitempty"`
}

func serveScan(x *exchange) error {
	request, err := parsePageRequest(x.schema, x.query)
	if err != nil {
		return err
	}
	// A scan makes one call after another, so nothing comes between load and store.
	trace := &client.Trace{Answered: func(hops int) { x.hops.Store(max(x.hops.Load(), int32(hops))) }}
	var page pageBody
	err = x.withClient(func(ctx context.Context, c *client.Client) error {
		return x.inSession(c, func(s *client.Schema) (err error) {
			page, err = request.read(client.WithTrace(ctx, trace), s, &x.share)
			return err
		})
	})
	if err != nil {
		return err
	}
	return answerJSON(x, http.StatusOK, page)
}

// parsePageRequest takes an empty bound, limit or cursor for a missing one, so
// that a loop can ask for its first page as it does for the others.
func parsePageRequest(schema string, q query) (p pageRequest, err error) {
	p = pageRequest{scan: scan{schema: schema}, limit: defaultPageRecords}
	p.keys, err = q.keys()
	if err != nil {
		return p, err
	}
	if limit := q.Get("limit"); limit != "" {
		p.limit, err = strconv.Atoi(limit)
		if err != nil || p.limit < 1 || p.limit > maxPageRecords {
			return p, kv.ErrInvalid.Withf("limit cannot be %.80q: give 1 to %d, and follow the cursor for more", limit, maxPageRecords)
		}
	}
	p.reverse, err = q.flag("reverse")
	if err != nil {
		return p, err
	}
	p.keysOnly, err = q.flag("keys_only")
	if err != nil {
		return p, err
	}
	p.rest, err = p.resume(q.Get("cursor"))
	return p, err
}

func (p pageRequest) read(ctx context.Context, s *client.Schema, room *share) (pageBody, error) {
	// Only a record beyond the page shows that it is not the last.
	options := []client.ScanOption{client.Limit(p.limit + 1)}
	if p.reverse {
		options = append(options, client.Reverse())
	}
	if p.keysOnly {
		options = append(options, client.KeysOnly())
	}
	page := pageBody{Records: []json.RawMessage{}}
	var last []byte
	size := 0
	for record, err := range s.Scan(ctx, p.rest, options...) {
		if err != nil {
			return page, err
		}
		encoded, err := record.MarshalJSON()
		if err != nil {
			return page, fmt.Errorf("encode a record: %w", err)
		}
		size += len(encoded)
		if len(page.Records) == p.limit || len(page.Records) > 0 && size > maxPageBytes {
			page.Cursor = p.cursorAfter(last)
			break
		}
		if err := room.take(len(encoded)); err != nil {
			return page, err
		}
		page.Records = append(page.Records, encoded)
		last = record.Key
	}
	return page, nil
}
