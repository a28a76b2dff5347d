package redisapi

import (
	"context"
	"errors"
	"slices"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

var expiryOptionScales = map[string]scale{"ex": seconds, "px": milliseconds, "exat": unixSeconds, "pxat": unixMilliseconds}

// setOptions has the options of SET and GETEX. An option may be repeated, but not combined with
// another that excludes it.
type setOptions struct {
	// condition is "nx" or "xx", and lifetime one of expiryOptionScales, "keepttl" or "persist".
	condition, lifetime string
	amount              []byte
	get                 bool
}

// parseSetOptions takes the expiries, and those of the other options that are allowed.
func parseSetOptions(rest arguments, allowed ...string) (o setOptions, ok bool) {
	for ; len(rest) > 0; rest = rest[1:] {
		word := rest.word(0)
		choice := &o.lifetime
		switch _, timed := expiryOptionScales[word]; {
		case timed && len(rest) > 1:
			o.amount = rest[1]
			rest = rest[1:]
		case !slices.Contains(allowed, word):
			return o, false
		case word == "get":
			o.get = true
			continue
		case word == "nx" || word == "xx":
			choice = &o.condition
		}
		if *choice != "" && *choice != word {
			return o, false
		}
		*choice = word
	}
	return o, true
}

func (o setOptions) expiry(args arguments) (expiry, *reply) {
	if s, timed := expiryOptionScales[o.lifetime]; timed {
		return s.parsePositive(args, o.amount)
	}
	return expiry{}, nil
}

func set(args arguments) step {
	o, ok := parseSetOptions(args[3:], "nx", "xx", "get", "keepttl")
	if !ok {
		return constant(errSyntax)
	}
	e, refusal := o.expiry(args)
	if refusal != nil {
		return constant(*refusal)
	}
	switch write := e.put(args[1], args[2]); {
	case o.condition != "" || o.lifetime == "keepttl":
		return o.setIf(write, okay, null)
	case o.get:
		return swapping(write)
	default:
		return answering(okay, write)
	}
}

// setIf is a SET that depends on the record before it.
func (o setOptions) setIf(write kv.Op, done, notDone reply) step {
	s := deciding(write.Key, func(record *kv.Record) (reply, []kv.Op) {
		r := done
		writes := []kv.Op{write}
		conditionFails := o.condition == "nx" && record != nil || o.condition == "xx" && record == nil
		if conditionFails {
			r = notDone
			writes = nil
		} else if o.lifetime == "keepttl" {
			writes[0] = rewrite(write.Key, write.Value, record)
		}
		if o.get {
			r = valueOrNull(record)
		}
		return r, writes
	})
	if o.get || o.lifetime == "keepttl" || write.Kind != kv.OpPut {
		return s
	}
	s.shortcut = func(ctx context.Context, schema *client.Schema) (reply, error) {
		condition := client.IfAbsent()
		if o.condition == "xx" {
			condition = client.IfPresent()
		}
		_, err := schema.Put(ctx, write.Key, write.Value, append(expiryOptions(write), condition)...)
		if errors.Is(err, kv.ErrConditionFailed) {
			return notDone, nil
		}
		return done, err
	}
	return s
}

func setNX(args arguments) step {
	return setOptions{condition: "nx"}.setIf(kv.Put(args[1], args[2]), integer(1), integer(0))
}

func (s scale) setEX(args arguments) step {
	e, refusal := s.parsePositive(args, args[2])
	if refusal != nil {
		return constant(*refusal)
	}
	return answering(okay, e.put(args[1], args[3]))
}

func getSet(args arguments) step { return swapping(kv.Put(args[1], args[2])) }

func getEX(args arguments) step {
	o, ok := parseSetOptions(args[2:], "persist")
	switch {
	case !ok:
		return constant(errSyntax)
	case o.lifetime == "":
		return get(args)
	}
	e, refusal := o.expiry(args)
	return deciding(args[1], func(record *kv.Record) (reply, []kv.Op) {
		switch {
		case record == nil:
			return null, nil
		case refusal != nil:
			return *refusal, nil
		case o.lifetime == "persist" && record.Expires.IsZero():
			return bulk(record.Value), nil
		default:
			return bulk(record.Value), []kv.Op{e.put(args[1], record.Value)}
		}
	})
}

func puts(pairs arguments) (ops []kv.Op) {
	for pair := range slices.Chunk(pairs, 2) {
		ops = append(ops, kv.Put(pair[0], pair[1]))
	}
	return ops
}

func mset(args arguments) step {
	if len(args)%2 == 0 {
		return constant(wrongCount("mset"))
	}
	return answering(okay, puts(args[1:])...)
}

func msetNX(args arguments) step {
	if len(args)%2 == 0 {
		return constant(wrongCount("msetnx"))
	}
	writes := puts(args[1:])
	gets := make([]kv.Op, len(writes))
	for i, put := range writes {
		gets[i] = kv.Get(put.Key)
	}
	return step{ops: gets, decide: func(found []*kv.Record) (reply, []kv.Op) {
		if countFound(found).number > 0 {
			return integer(0), nil
		}
		return integer(1), writes
	}}
}
