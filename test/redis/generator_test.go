package redis

import (
	"math/rand/v2"
	"strconv"
	"strings"
)

const (
	// Relative expiries lie at least this far apart and ahead, so that no reply depends on how fast the test runs.
	expiryGapSeconds = 200
	// Absolute ones lie from here on, beyond them all.
	farSeconds = 7_000_000_000
)

var (
	keys = []string{"a", "ab", "a*", "b\r\n", "h", "h[1]", "i\x00\xff", "q", "Q", "z-"}

	integers = []string{"0", "1", "-1", "2", "5", "-3", "17", "-100", "9223372036854775807", "-9223372036854775808", "9223372036854775806"}
	floats   = []string{"0.1", "-2.5", "3.0", "1e3", "5.0E-4", ".5", "7.", "+4", "0x1p4", "1e30", "1e-30", "-0", "1e4932", "1e5000", "inf", "-Infinity", "nan"}
	noise    = []string{"", "x", "some text", "007", " 1", "1 ", "1_0", "9223372036854775808", "\x00\r\n\xfe"}
	patterns = []string{"*", "a*", "a\\*", "?", "??", "*b*", "[a-h]*", "[^a]", "[h-a]", "h\\[*", "h[[]1]", "z[-]", "[a", "a\\", "q", "*\xff", "[]", "[^]", "[\\]a]", "**?", ""}

	// In a shape, a word in lower case stands for a random argument, or for several.
	keyShapes = []string{
		"GET key", "MGET keys", "STRLEN key", "GETRANGE key integer integer", "SUBSTR key integer integer", "EXISTS keys", "TOUCH keys", "TYPE key",
		"SET key value", "SET key integer", "SET key value options", "SET key value options", "SET key value options", "SETNX key value",
		"SETEX key seconds value", "PSETEX key millis value", "GETSET key value", "GETDEL key", "GETEX key options", "GETEX key lifetime",
		"MSET pairs", "MSETNX pairs", "APPEND key value", "SETRANGE key offset value",
		"INCR key", "DECR key", "INCRBY key integer", "DECRBY key integer", "INCRBYFLOAT key value",
		"DEL keys", "UNLINK key", "RENAME key key", "RENAMENX key key", "COPY key key", "COPY key key REPLACE", "COPY key key DB 0",
		"EXPIRE key seconds conditions", "PEXPIRE key millis conditions", "EXPIREAT key time conditions", "PEXPIREAT key millitime conditions",
		"TTL key", "PTTL key", "EXPIRETIME key", "PEXPIRETIME key", "PERSIST key",
		"PING", "PING value", "ECHO value", "SELECT 0", "NOSUCH key value",
	}
	looseShapes = []string{"KEYS pattern", "KEYS pattern", "EXEC", "DISCARD", "UNWATCH", "SCAN 0 COUNT 0", "SCAN X", "SCAN 0 MATCH", "SELECT 99", "FLUSHDB NOW", "HELLO 1", "CLIENT GETNAME"}
)

// generator makes random commands on a few keys, a share of them wrong.
type generator struct {
	*rand.Rand
	expiries int
	// noPast keeps it from writing a key that has expired already.
	noPast bool
}

func (g *generator) pick(from ...string) string { return from[g.IntN(len(from))] }

func (g *generator) oneIn(n int) bool { return g.IntN(n) == 0 }

// command sometimes has an argument too few or too many, or its name in lower case.
func (g *generator) command() []string {
	args := g.fill(g.pick(keyShapes...))
	switch g.IntN(40) {
	case 0:
		return args[:max(len(args)-1, 1)]
	case 1:
		return append(args, "x")
	case 2:
		args[0] = strings.ToLower(args[0])
	}
	return args
}

func (g *generator) fill(shape string) (args []string) {
	for word := range strings.FieldsSeq(shape) {
		switch word {
		case "keys":
			args = append(args, g.fill(strings.Repeat("key ", 1+g.IntN(4)))...)
		case "pairs":
			args = append(args, g.fill(strings.Repeat("key value ", 1+g.IntN(3)))...)
		case "lifetime":
			args = append(args, g.fill(g.pick("EX seconds", "PX millis", "EXAT time", "PXAT millitime", "KEEPTTL", "PERSIST"))...)
		case "options":
			for range g.IntN(4) {
				args = append(args, g.fill(g.pick("NX", "XX", "GET", "Get", "lifetime", "lifetime"))...)
			}
		case "conditions":
			args = append(args, strings.Fields(g.pick("", "", "", "", "NX", "XX", "GT", "LT", "gt", "XX GT", "LT XX", "NX GT", "GT LT", "SOON"))...)
		default:
			args = append(args, g.argument(word))
		}
	}
	return args
}

func (g *generator) argument(word string) string {
	switch {
	case word != strings.ToLower(word) || word == strings.ToUpper(word):
		return word
	case word == "key":
		return g.pick(keys...)
	case word == "pattern":
		return g.pick(patterns...)
	case g.oneIn(12):
		return g.pick(noise...)
	case word == "value":
		return g.pick(g.pick(integers...), g.pick(integers...), g.pick(floats...), g.pick(noise...))
	case word == "integer":
		return g.pick(integers...)
	case word == "offset":
		return strconv.Itoa(g.IntN(30) - 2)
	default:
		return g.expiry(word)
	}
}

func (g *generator) expiry(word string) string {
	g.expiries++
	seconds := int64(1+g.IntN(100))*10_000_000 + int64(g.expiries)*expiryGapSeconds
	absolute := word == "time" || word == "millitime"
	switch {
	case g.oneIn(10):
		return g.pick("0", "-1", "-9223372036854775807")
	case absolute && !g.noPast && g.oneIn(8):
		return "1000"
	case absolute:
		seconds = farSeconds + g.Int64N(3)
	}
	if word == "millis" || word == "millitime" {
		return strconv.FormatInt(seconds*1000+g.Int64N(3)*499, 10)
	}
	return strconv.FormatInt(seconds, 10)
}
