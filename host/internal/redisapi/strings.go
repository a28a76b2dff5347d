package redisapi

import (
	"context"
	"errors"
	"slices"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

var errTooLong = errorf("string exceeds maximum allowed size (%d MiB)", kv.MaxValueBytes>>20)

// valueOf takes a missing key for an empty string.
func valueOf(record *kv.Record) []byte {
	if record == nil {
		return nil
	}
	return record.Value
}

func lengthOf(value []byte) reply { return integer(int64(len(value))) }

// rewrite stores a value with the expiry of a record, if there is one.
func rewrite(key, value []byte, like *kv.Record) kv.Op {
	put := kv.Put(key, value)
	if like != nil {
		put.Expires = like.Expires
	}
	return put
}

func get(args arguments) step { return reading(args[1], valueOrNull) }

func mget(args arguments) step {
	return step{ops: each(args[1:], kv.Get), answer: func(results []*kv.Record) reply {
		values := make([]reply, len(results))
		for i, record := range results {
			values[i] = valueOrNull(record)
		}
		return array(values...)
	}}
}

func strlen(args arguments) step {
	return reading(args[1], func(record *kv.Record) reply { return lengthOf(valueOf(record)) })
}

func getRange(args arguments) step {
	first, firstOK := parseInteger(args[2])
	last, lastOK := parseInteger(args[3])
	if !firstOK || !lastOK {
		return constant(errNotInteger)
	}
	return reading(args[1], func(record *kv.Record) reply {
		value := valueOf(record)
		length := int64(len(value))
		place := func(index int64) int64 {
			if index < 0 {
				return max(length+index, 0)
			}
			return index
		}
		from := place(first)
		to := min(place(last), length-1)
		if from > to || first < 0 && first > last {
			return bulk(nil)
		}
		return bulk(part(value, from, to+1))
	})
}

func getDel(args arguments) step { return swapping(kv.Delete(args[1])) }

// swapping is a write that answers with the value before it.
func swapping(write kv.Op) step {
	return step{ops: []kv.Op{kv.Get(write.Key), write}, answer: func(results []*kv.Record) reply { return valueOrNull(results[0]) }}
}

func appendTo(args arguments) step {
	key, suffix := args[1], args[2]
	s := deciding(key, func(record *kv.Record) (reply, []kv.Op) {
		if len(valueOf(record))+len(suffix) > kv.MaxValueBytes {
			return errTooLong, nil
		}
		value := slices.Concat(valueOf(record), suffix)
		return lengthOf(value), []kv.Op{rewrite(key, value, record)}
	})
	s.shortcut = func(ctx context.Context, schema *client.Schema) (reply, error) {
		length, err := schema.Append(ctx, key, suffix)
		if errors.Is(err, kv.ErrTooLarge) && kv.CheckKey(key) == nil {
			return errTooLong, nil
		}
		return integer(int64(length)), err
	}
	return s
}

func setRange(args arguments) step {
	key, patch := args[1], args[3]
	offset, ok := parseInteger(args[2])
	switch {
	case !ok:
		return constant(errNotInteger)
	case offset < 0:
		return constant(errorf("offset is out of range"))
	case len(patch) == 0:
		return strlen(args)
	case offset > int64(kv.MaxValueBytes-len(patch)):
		return constant(errTooLong)
	}
	return deciding(key, func(record *kv.Record) (reply, []kv.Op) {
		value := make([]byte, max(len(valueOf(record)), int(offset)+len(patch)))
		copy(value, valueOf(record))
		copy(value[offset:], patch)
		return lengthOf(value), []kv.Op{rewrite(key, value, record)}
	})
}

// part copies a short part of a value, so that a reply which counts for little does not hold all of it.
func part(value []byte, from, end int64) []byte {
	if end-from <= freeBytes {
		return slices.Clone(value[from:end])
	}
	return value[from:end]
}
