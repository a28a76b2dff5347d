package redisapi

import (
	"bytes"

	"github.com/caracal-kv/caracal/kv"
)

func countFound(records []*kv.Record) reply {
	var count int64
	for _, record := range records {
		if record != nil {
			count++
		}
	}
	return integer(count)
}

func del(args arguments) step    { return step{ops: each(args[1:], kv.Delete), answer: countFound} }
func exists(args arguments) step { return step{ops: each(args[1:], kv.Get), answer: countFound} }

func typeOf(args arguments) step {
	return reading(args[1], func(record *kv.Record) reply {
		if record == nil {
			return status("none")
		}
		return status("string")
	})
}

func move(from, to []byte, record *kv.Record) []kv.Op {
	return []kv.Op{kv.Delete(from), rewrite(to, record.Value, record)}
}

func rename(args arguments) step {
	return deciding(args[1], func(record *kv.Record) (reply, []kv.Op) {
		switch {
		case record == nil:
			return errNoKey, nil
		case bytes.Equal(args[1], args[2]):
			return okay, nil
		default:
			return okay, move(args[1], args[2], record)
		}
	})
}

func renameNX(args arguments) step {
	return step{ops: each(args[1:], kv.Get), decide: func(found []*kv.Record) (reply, []kv.Op) {
		switch {
		case found[0] == nil:
			return errNoKey, nil
		case found[1] != nil:
			return integer(0), nil
		default:
			return integer(1), move(args[1], args[2], found[0])
		}
	}}
}

func copyKey(args arguments) step {
	replace := false
	for i := 3; i < len(args); i++ {
		switch option := args.word(i); {
		case option == "replace":
			replace = true
		case option == "db" && i+1 < len(args):
			i++
			if r := checkDatabase(args[i]); r.kind == kindError {
				return constant(r)
			}
		default:
			return constant(errSyntax)
		}
	}
	if bytes.Equal(args[1], args[2]) {
		return constant(errorf("source and destination objects are the same"))
	}
	return step{ops: each(args[1:3], kv.Get), decide: func(found []*kv.Record) (reply, []kv.Op) {
		if found[0] == nil || found[1] != nil && !replace {
			return integer(0), nil
		}
		return integer(1), []kv.Op{rewrite(args[2], found[0].Value, found[0])}
	}}
}
