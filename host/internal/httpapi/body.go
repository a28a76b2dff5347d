package httpapi

import (
	"errors"
	"io"
	"os"

	"github.com/caracal-kv/caracal/kv"
)

const firstChunkedBytes = 4 << 10

// readBody reads the request's body, which check refuses above limit. Memory is charged
// before it is allocated.
func (x *exchange) readBody(limit int, check func(bytes int64) error) ([]byte, error) {
	if err := check(x.r.ContentLength); err != nil {
		return nil, err
	}
	var value []byte
	for due := 0; ; {
		if len(value) == cap(value) {
			size := nextCapacity(cap(value), limit, x.r.ContentLength)
			if err := x.share.take(size - cap(value)); err != nil {
				return nil, err
			}
			value = append(make([]byte, 0, size), value...)
		}
		if len(value) >= due {
			x.extendRead()
			due = len(value) + progressBytes
		}
		n, err := x.r.Body.Read(value[len(value):cap(value)])
		value = value[:len(value)+n]
		if err := check(int64(len(value))); err != nil {
			return nil, err
		}
		switch {
		case errors.Is(err, io.EOF) || int64(len(value)) == x.r.ContentLength:
			x.valueRead = true
			return value, nil
		case errors.Is(err, os.ErrDeadlineExceeded):
			return nil, kv.ErrInvalid.Withf("the body stalled after %d bytes, so nothing was stored: send it again", len(value))
		case err != nil:
			return nil, kv.ErrInvalid.Withf("the body broke off after %d bytes (%v), so nothing was stored: send it again", len(value), err)
		}
	}
}

// refuseBody returns refusal if the request has a body of one byte or more. A body of unknown
// length, as with chunks or HTTP/2, has to be read to find that out.
func (x *exchange) refuseBody(refusal error) error {
	if x.r.ContentLength == 0 {
		return nil
	}
	_, err := x.readBody(0, func(bytes int64) error {
		if bytes > 0 {
			return refusal
		}
		return nil
	})
	return err
}

// nextCapacity is the declared length if there is one. A chunked body doubles,
// up to the one byte that shows it to be over the limit.
func nextCapacity(now, limit int, declared int64) int {
	if declared >= 0 {
		return int(declared)
	}
	if 2*now >= limit {
		return limit + 1
	}
	return max(2*now, firstChunkedBytes)
}
