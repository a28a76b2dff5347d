package redisapi

import (
	"bytes"
	"context"
	"strconv"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

const (
	defaultScanCount = 10
	maxScanCount     = 10_000
	maxScanBytes     = 4 << 20
)

var errLongPattern = errorf("a pattern has at most %d KiB", kv.MaxKeyBytes>>10)

// scanRequest is a parsed SCAN.
type scanRequest struct {
	from    cursor
	pattern glob
	count   int
	// otherType says that it asks for a type that no key has.
	otherType bool
}

func parseScan(args arguments) (scanRequest, *reply) {
	from, err := strconv.ParseUint(args.word(1), 10, 64)
	s := scanRequest{from: cursor(from), pattern: "*", count: defaultScanCount}
	if err != nil {
		return s, new(errorf("invalid cursor"))
	}
	for rest := args[2:]; len(rest) > 0; rest = rest[2:] {
		if len(rest) == 1 {
			return s, &errSyntax
		}
		switch rest.word(0) {
		case "match":
			s.pattern = glob(rest[1])
			if len(s.pattern) > kv.MaxKeyBytes {
				return s, &errLongPattern
			}
		case "type":
			s.otherType = rest.word(1) != "string"
		case "count":
			count, ok := parseInteger(rest[1])
			if !ok {
				return s, &errNotInteger
			}
			if count < 1 {
				return s, &errSyntax
			}
			s.count = int(min(count, maxScanCount))
		default:
			return s, &errSyntax
		}
	}
	return s, nil
}

func (c *conn) scan(args arguments) reply {
	s, refusal := parseScan(args)
	if refusal != nil {
		return *refusal
	}
	timeout := clusterTimeout
	cursors := &c.server.cursors
	if _, known := cursors.recall(s.from); s.from != 0 && !known {
		timeout = rangeTimeout
	}
	return c.ask("scan", timeout, func(ctx context.Context, schema *client.Schema) (reply, error) {
		rest, err := cursors.rest(ctx, schema, s.pattern.keyRange(), s.from)
		if err != nil {
			return null, err
		}
		found := c.newKeyList(s.pattern)
		defer found.share.release()
		var next cursor
		examined := 0
		for record, err := range schema.Scan(ctx, rest, client.KeysOnly(), client.Limit(s.count+1)) {
			if err == nil && (examined == s.count || found.share.bytes > maxScanBytes) {
				next, err = cursors.issue(record.Key)
			} else if err == nil {
				err = found.offer(ctx, record.Key)
			}
			if err != nil {
				return null, err
			}
			examined++
			if next != 0 {
				break
			}
		}
		if s.otherType {
			return array(text("0"), array()), nil
		}
		return array(text(strconv.FormatUint(uint64(next), 10)), array(found.keys...)), nil
	})
}

func (c *conn) keys(args arguments) reply {
	if len(args[1]) > kv.MaxKeyBytes {
		return errLongPattern
	}
	found := c.newKeyList(glob(args[1]))
	defer found.share.release()
	return c.ask("keys", rangeTimeout, func(ctx context.Context, schema *client.Schema) (reply, error) {
		for record, err := range schema.Scan(ctx, found.pattern.keyRange(), client.KeysOnly()) {
			if err == nil {
				err = found.offer(ctx, record.Key)
			}
			if err != nil {
				return null, err
			}
		}
		return array(found.keys...), nil
	})
}

func (c *conn) dbSize(arguments) reply {
	return c.ask("dbsize", rangeTimeout, func(ctx context.Context, schema *client.Schema) (reply, error) {
		var count int64
		for _, err := range schema.Scan(ctx, kv.Range{}, client.KeysOnly()) {
			if err != nil {
				return null, err
			}
			count++
		}
		return integer(count), nil
	})
}

func (c *conn) flush(args arguments) reply {
	unknownMode := len(args) == 2 && args.word(1) != "sync" && args.word(1) != "async"
	if len(args) > 2 || unknownMode {
		return errSyntax
	}
	return c.ask(args.word(0), rangeTimeout, func(ctx context.Context, schema *client.Schema) (reply, error) {
		return okay, schema.DeleteRange(ctx, kv.Range{})
	})
}

// keyList gathers the keys that match a pattern, for as long as they fit in a reply.
type keyList struct {
	pattern glob
	keys    []reply
	share   share
}

func (c *conn) newKeyList(pattern glob) *keyList {
	return &keyList{pattern: pattern, share: share{budget: &c.server.budget}}
}

func (l *keyList) offer(ctx context.Context, key []byte) error {
	switch {
	case ctx.Err() != nil: // a long pattern can take long over one page of long keys
		return kv.ErrUnavailable.Withf("timed out")
	case !l.pattern.matches(key):
		return nil
	case l.share.bytes > maxReplyBytes:
		return errReplyTooLarge
	case !l.share.grow(len(key) + overheadBytes):
		return errNoRoom
	}
	l.keys = append(l.keys, bulk(bytes.Clone(key))) // or it would hold its whole page
	return nil
}
