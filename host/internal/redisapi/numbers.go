package redisapi

import (
	"math"
	"math/big"
	"regexp"
	"strings"

	"github.com/caracal-kv/caracal/kv"
)

// Redis on x86 counts in floats of 80 bits, and so 0.1 plus 0.2 gives it 0.3. These describe such floats.
const (
	floatBits        = 64
	maxFloatExponent = 16384
	minFloatExponent = -16444
	maxFloatBytes    = 5 << 10
	floatDecimals    = 17
)

var floatSyntax = regexp.MustCompile(`^[+-]?(inf|([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]{1,6})?|0x([0-9a-f]+\.?[0-9a-f]*|\.[0-9a-f]+)(p[+-]?[0-9]{1,6})?)$`)

func incr(args arguments) step { return adding(args[1], 1) }
func decr(args arguments) step { return adding(args[1], -1) }

func incrBy(args arguments) step {
	by, ok := parseInteger(args[2])
	if !ok {
		return constant(errNotInteger)
	}
	return adding(args[1], by)
}

func decrBy(args arguments) step {
	switch by, ok := parseInteger(args[2]); {
	case !ok:
		return constant(errNotInteger)
	case by == math.MinInt64:
		return constant(errorf("decrement would overflow"))
	default:
		return adding(args[1], -by)
	}
}

func adding(key []byte, by int64) step {
	return step{ops: []kv.Op{kv.Incr(key, by)}, answer: func(results []*kv.Record) reply {
		sum, _ := parseInteger(results[0].Value)
		return integer(sum)
	}}
}

// add is the increment of an overlay.
func add(record *kv.Record, by int64) (sum int64, refusal *reply) {
	if record == nil {
		return by, nil
	}
	switch n, ok := parseInteger(record.Value); {
	case !ok:
		return 0, &errNotInteger
	case by > 0 && n > math.MaxInt64-by, by < 0 && n < math.MinInt64-by:
		return 0, &errOverflow
	default:
		return n + by, nil
	}
}

func incrByFloat(args arguments) step {
	by := parseFloat(args[2])
	if by == nil {
		return constant(errNotFloat)
	}
	return deciding(args[1], func(record *kv.Record) (reply, []kv.Op) {
		sum := new(big.Float).SetPrec(floatBits)
		if record != nil {
			sum = parseFloat(record.Value)
			if sum == nil {
				return errNotFloat, nil
			}
		}
		if sum.IsInf() || by.IsInf() || sum.Add(sum, by).MantExp(nil) > maxFloatExponent {
			return errorf("increment would produce NaN or Infinity"), nil
		}
		value := strings.TrimSuffix(strings.TrimRight(sum.Text('f', floatDecimals), "0"), ".")
		if value == "-0" {
			value = "0"
		}
		return text(value), []kv.Op{rewrite(args[1], []byte(value), record)}
	})
}

// parseFloat returns nil for text that is not a number, or out of range.
func parseFloat(arg []byte) *big.Float {
	if len(arg) >= maxFloatBytes {
		return nil
	}
	number := strings.Replace(strings.ToLower(string(arg)), "infinity", "inf", 1)
	if !floatSyntax.MatchString(number) {
		return nil
	}
	f, _, err := big.ParseFloat(number, 0, floatBits, big.ToNearestEven)
	if err != nil || f.MantExp(nil) > maxFloatExponent || f.MantExp(nil) < minFloatExponent {
		return nil
	}
	return f
}
