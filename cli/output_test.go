package cli

import (
	"bufio"
	"cmp"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/kv"
)

func TestEscapeIsHarmlessAndLosesNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.String().Draw(t, "text") + string(rapid.SliceOf(rapid.Byte()).Draw(t, "bytes"))
		escaped := escape(text)
		if !utf8.ValidString(escaped) || strings.ContainsFunc(escaped, unicode.IsControl) {
			t.Fatalf("%q is not harmless", escaped)
		}
		if back, err := strconv.Unquote(`"` + strings.ReplaceAll(escaped, `"`, `\"`) + `"`); back != text {
			t.Fatalf("%q reads back as %q (%v)", escaped, back, err)
		}
	})
}

func printed(t *testing.T, terminal bool, show func(*streams) error) string {
	t.Helper()
	var out strings.Builder
	std := &streams{out: bufio.NewWriter(&out), outIsTerminal: terminal}
	if err := cmp.Or(show(std), std.flush()); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestValueEndsItsLineOnlyOnATerminal(t *testing.T) {
	for _, c := range []struct {
		value    string
		terminal bool
		want     string
	}{{"v", false, "v"}, {"", false, ""}, {"v", true, "v\n"}, {"v\n", true, "v\n"}, {"", true, "\n"}} {
		if got := printed(t, c.terminal, func(std *streams) error { return std.exactly([]byte(c.value)) }); got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func TestStatusWithoutHostsHasAnEmptyList(t *testing.T) {
	got := printed(t, false, func(std *streams) error { return (&remote{streams: std, json: true}).printStatus(kv.Status{}) })
	if !strings.Contains(got, `"hosts":[]`) {
		t.Errorf("got %s", got)
	}
}

func TestBalanceShowsRunningPlansHarmlessly(t *testing.T) {
	plan := kv.Decision{Time: time.Unix(86400, 0), State: kv.DecisionRunning, Action: `split at "\xff"`, Reason: "a\tpolicy\x1b[2J\n\xff"}
	got := printed(t, false, func(std *streams) error {
		return (&remote{streams: std}).printBalance(kv.Balance{DiskImbalance: 1.234, LoadImbalance: 2, Running: []kv.Decision{plan}})
	})
	const want = `paused          no
disk imbalance  1.23
load imbalance  2.00
running plans   1

TIME                  STATE    ACTION           REASON
1970-01-02T00:00:00Z  running  split at "\xff"  a\tpolicy\x1b[2J\n\xff
`
	if got != want {
		t.Errorf("got\n%s", got)
	}
}

func TestInvocation(t *testing.T) {
	const goRun = "go run ./cmd/caracal"
	for program, want := range map[string]string{
		"caracal":                             "caracal",
		"./caracal":                           "./caracal",
		"/home/o'neil/my bin/caracal":         `'/home/o'\''neil/my bin/caracal'`,
		"/src/go-build/caracal":               "/src/go-build/caracal",
		"/tmp/go-build12345/b001/exe/caracal": goRun,
		"/cache/ab/" + strings.Repeat("ab", 32) + "-d/caracal": goRun,
	} {
		if got := invocation(program); got != want {
			t.Errorf("%s: got %s, want %s", program, got, want)
		}
	}
}
