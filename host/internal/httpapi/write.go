package httpapi

import (
	"context"
	"encoding/base64"
	"net/http"
	"strconv"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

type putBody struct {
	Version kv.Version `json:"version"`
}

func servePut(x *exchange) error {
	options, err := x.writeOptions()
	if err != nil {
		return err
	}
	if len(x.r.Header.Values("Content-Range")) > 0 {
		return kv.ErrInvalid.Withf("Content-Range cannot be honoured, as a PUT replaces the whole value: leave it out")
	}
	value, err := x.readBody(kv.MaxValueBytes, kv.CheckValueSize)
	if err != nil {
		return err
	}
	var version kv.Version
	err = x.writeIf(options, func(ctx context.Context, s *client.Schema, options []client.WriteOption) (err error) {
		version, err = s.Put(ctx, x.key, value, options...)
		return err
	})
	if err != nil {
		return err
	}
	x.w.Header().Set(etagHeader, etag(version))
	return answerJSON(x, http.StatusOK, putBody{version})
}

func serveDelete(x *exchange) error {
	options, err := x.writeOptions()
	if err != nil {
		return err
	}
	err = x.writeIf(options, func(ctx context.Context, s *client.Schema, options []client.WriteOption) error {
		_, err := s.Delete(ctx, x.key, options...)
		return err
	})
	if err != nil {
		return err
	}
	x.answer(http.StatusNoContent, "", nil)
	return nil
}

func serveIncr(x *exchange) error {
	options, err := x.writeOptions()
	if err != nil {
		return err
	}
	// Whoever posts by=5 as a form must not add 1 in silence.
	err = x.refuseBody(kv.ErrInvalid.Withf("an increment takes no body: give the amount as ?by=N"))
	if err != nil {
		return err
	}
	by := int64(1)
	if x.query.Has("by") {
		by, err = strconv.ParseInt(x.query.Get("by"), 10, 64)
		if err != nil {
			return kv.ErrInvalid.Withf("by cannot be %.80q: it must be a 64-bit integer", x.query.Get("by"))
		}
	}
	var sum int64
	err = x.writeIf(options, func(ctx context.Context, s *client.Schema, options []client.WriteOption) (err error) {
		sum, err = s.Incr(ctx, x.key, by, options...)
		return err
	})
	if err != nil {
		return err
	}
	x.answer(http.StatusOK, contentText, strconv.AppendInt(nil, sum, 10))
	return nil
}

// writeOptions checks the key, and reads all options but the condition, before a body is read.
func (x *exchange) writeOptions() ([]client.WriteOption, error) {
	if err := kv.CheckKey(x.key); err != nil {
		return nil, err
	}
	var options []client.WriteOption
	if x.query.Has("ttl") {
		ttl, err := time.ParseDuration(x.query.Get("ttl"))
		if err != nil || ttl <= 0 {
			return nil, kv.ErrInvalid.Withf("ttl cannot be %.80q: give a duration above zero, such as 30s or 12h", x.query.Get("ttl"))
		}
		options = append(options, client.TTL(ttl))
	}
	if texts := x.r.Header.Values(contextHeader); len(texts) > 0 {
		context, err := base64.StdEncoding.DecodeString(texts[0])
		if err != nil || len(texts) > 1 {
			return nil, kv.ErrInvalid.Withf("%s is malformed or given twice: pass on the context that a read of the key returned", contextHeader)
		}
		options = append(options, client.Replacing(context))
	}
	once, err := x.idempotency()
	return append(options, once...), err
}

func (x *exchange) idempotency() ([]client.WriteOption, error) {
	switch keys := x.r.Header.Values("Idempotency-Key"); {
	case len(keys) == 0:
		return nil, nil
	case len(keys) > 1 || keys[0] == "":
		return nil, kv.ErrInvalid.Withf("Idempotency-Key is empty or given twice: give one text that is unique to this write")
	default:
		return []client.WriteOption{client.IdempotencyKey(keys[0])}, nil
	}
}
