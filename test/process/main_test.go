package process_test

import (
	"flag"
	"net"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/test/process"
)

func TestMain(m *testing.M) { process.Main(m) }

var long = flag.Bool("process.long", false, "also run the tests that take minutes, or start many processes")

func onlyIfLong(t *testing.T) {
	t.Helper()
	if !*long {
		t.Skip("pass -process.long to run it")
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantOneLine checks that a command failed with one line that holds each of parts.
func wantOneLine(t *testing.T, got process.Result, code int, parts ...string) {
	t.Helper()
	if got.Code != code || got.Stdout != "" || strings.Count(got.Stderr, "\n") != 1 || !strings.HasPrefix(got.Stderr, "caracal: ") {
		t.Fatalf("got %+v, want exit code %d and one line on stderr", got, code)
	}
	for _, part := range parts {
		if !strings.Contains(got.Stderr, part) {
			t.Errorf("the error %q lacks %q", got.Stderr, part)
		}
	}
	t.Log(strings.TrimSpace(got.Stderr))
}

// wantPutAndGet checks that run, which reaches some cluster, stores and reads a key.
func wantPutAndGet(t *testing.T, run func(args ...string) process.Result) {
	t.Helper()
	run("put", "greeting", "hello").OK(t)
	if got := run("get", "greeting").OK(t); got != "hello" {
		t.Fatalf("get printed %q, want hello", got)
	}
}

func waitListening(t *testing.T, address string) {
	t.Helper()
	process.Eventually(t, func() error {
		conn, err := net.Dial("tcp", address)
		if err != nil {
			return err
		}
		return conn.Close()
	})
}
