package redisapi

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/caracal-kv/caracal/kv"
)

// readAll returns the requests of an input, with nil for one that is skipped, and what ends them.
func readAll(input io.Reader, b *budget, trusted bool) (requests []arguments, _ error) {
	r := newReader(input, b)
	for {
		args, err := r.read(trusted)
		r.share.release()
		if _, skipped := errors.AsType[skippedError](err); err != nil && !skipped {
			return requests, err
		}
		requests = append(requests, args)
	}
}

var readings = []struct{ input, want string }{
	{"*2\r\n$3\r\nGET\r\n$4\r\na\r\n\x00\r\n", `[["GET" "a\r\n\x00"]] EOF`},
	{"*0\r\n*-1\r\n\r\n*1\r\n$0\r\n\r\n", `[[""]] EOF`},
	{"PING\nset  k\t\"a b\\x41\\n\\\"\" 'c\\'\\n' \"\"\r\n", `[["PING"] ["set" "k" "a bA\n\"" "c'\\n" ""]] EOF`},
	{"PING\r\nDEL k", `[["PING"]] EOF`},
	{"*2\r\n$3\r\nDEL\r\n$2\r\nk", `[] unexpected EOF`},
	{"get \"k\r\n", `[] unbalanced quotes in request`},
	{"get \"k\"x\r\n", `[] unbalanced quotes in request`},
	{"*x\r\n", `[] invalid multibulk length`},
	{"*99999999999\r\n", `[] invalid multibulk length`},
	{"*1\r\n$-1\r\n", `[] invalid bulk length`},
	{"*1\r\n$+1\r\na\r\n", `[] invalid bulk length`},
	{"*1\r\n\r\n", `[] expected '$', got ''`},
	{"*1\r\n$1\r\nab\r\n", `[] a bulk string is longer than it says`},
	{"POST / HTTP/1.1\r\n\r\nFLUSHDB\r\n", `[] the request is HTTP`},
	{"Host: localhost\r\nFLUSHDB\r\n", `[] the request is HTTP`},
	{"\x16\x03\x01\nFLUSHDB\r\n", `[] an inline request has a control character`},
}

func TestReading(t *testing.T) {
	for _, test := range readings {
		requests, err := readAll(strings.NewReader(test.input), &budget{maxBytes: budgetBytes}, true)
		if got := fmt.Sprintf("%q %v", requests, err); got != test.want {
			t.Errorf("%q gives %s, want %s", test.input, got, test.want)
		}
	}
}

func encode(args arguments) string {
	items := make([]reply, len(args))
	for i, arg := range args {
		items[i] = bulk(arg)
	}
	return encoded(array(items...), false)
}

func encoded(r reply, resp3 bool) string {
	var b strings.Builder
	w := writer{bufio.NewWriter(&b), resp3}
	w.write(r)
	_ = w.Flush()
	return b.String()
}

func TestARequestOverALimitIsSkippedAndNotHeld(t *testing.T) {
	const mib = 1 << 20
	value := make([]byte, kv.MaxValueBytes+1)
	for name, test := range map[string]struct {
		args            arguments
		room, mostBytes int
	}{
		"a large value":    {arguments{value}, budgetBytes, mib},
		"many arguments":   {make(arguments, maxArguments+1), budgetBytes, mib},
		"many values":      {slices.Repeat(arguments{value[:mib]}, 30), budgetBytes, maxRequestBytes + mib},
		"a host with none": {arguments{value[:2*mib]}, 0, mib},
	} {
		b := budget{maxBytes: budgetBytes}
		b.take(budgetBytes - test.room)
		input := strings.NewReader(encode(test.args) + "*1\r\n$4\r\nPING\r\n")
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		requests, err := readAll(input, &b, true)
		runtime.ReadMemStats(&after)
		if got := fmt.Sprintf("%.9q %v", requests, err); got != `[[] ["PING"]] EOF` {
			t.Errorf("%s gives %.80s", name, got)
		}
		if took := after.TotalAlloc - before.TotalAlloc; took > uint64(test.mostBytes) {
			t.Errorf("%s takes %d bytes", name, took)
		}
	}
}

func TestAnUnauthenticatedClientMaySendLittle(t *testing.T) {
	for _, input := range []string{"*11\r\n", "*1\r\n$5000\r\n", encode(slices.Repeat(arguments{make([]byte, 1000)}, 5)), strings.Repeat("a", 5000) + "\n"} {
		if _, err := readAll(strings.NewReader(input), &budget{maxBytes: budgetBytes}, false); !errors.Is(err, errTooLargeBeforeAuth) {
			t.Errorf("%.20q gives %v", input, err)
		}
	}
}

// FuzzReader checks that requests do not depend on how the input is cut, survive being sent again,
// and leave nothing of the budget taken.
func FuzzReader(f *testing.F) {
	for _, test := range readings {
		f.Add(test.input, true)
		f.Add(test.input, false)
	}
	same := func(a, b []arguments) bool {
		return slices.EqualFunc(a, b, func(a, b arguments) bool { return slices.EqualFunc(a, b, bytes.Equal) })
	}
	f.Fuzz(func(t *testing.T, input string, trusted bool) {
		b := budget{maxBytes: budgetBytes}
		requests, err := readAll(strings.NewReader(input), &b, trusted)
		trickled, trickledErr := readAll(iotest.OneByteReader(strings.NewReader(input)), &b, trusted)
		if !same(requests, trickled) || !errors.Is(err, trickledErr) {
			t.Fatalf("whole it gives %q and %v, and byte by byte %q and %v", requests, err, trickled, trickledErr)
		}
		for _, args := range requests {
			if again, _ := readAll(strings.NewReader(encode(args)), &b, true); args != nil && !same(again, []arguments{args}) {
				t.Fatalf("%q comes back as %q", args, again)
			}
		}
		if used := b.used.Load(); used != 0 {
			t.Fatalf("%d bytes stay taken", used)
		}
	})
}
