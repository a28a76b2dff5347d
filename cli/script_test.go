package cli_test

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/caracal-kv/caracal/cli"
	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"caracal": func() { os.Exit(cli.Main()) }})
}

// TestScripts runs testdata/*.txtar. In each, $CARACAL_ADDR is an address where
// nothing listens, until the script says "host".
func TestScripts(t *testing.T) {
	addresses := process.Addresses(t, 2)
	nowhere, spare := addresses[0], addresses[1]
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			env.Values[hostsKey{}] = new([]*host.Host)
			env.Setenv("NOWHERE", nowhere)
			env.Setenv("SPARE", spare) // for serve.txtar alone
			env.Setenv("CARACAL_ADDR", nowhere)
			env.Setenv("CARACAL_LISTEN", "127.0.0.1:0")
			env.Setenv("CARACAL_HTTP", "127.0.0.1:0")
			env.Setenv("CARACAL_TIMEOUT", "30s")
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"host": startHost, "join": joinHost, "halt": haltHost, "until": until,
			"exits": exits, "fails": fails, "keep": keep, "repeat": repeat, "unhex": unhex, "fill": fill,
		},
	})
}

var oneLine = regexp.MustCompile(`\A(.*\[y/N\] )?caracal: [^\x00-\x1f]{10,500}\n\z`)

// exits CODE ARGUMENT...
//
// runs caracal, which must exit with CODE.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	err := ts.Exec("caracal", args[1:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || strconv.Itoa(exit.ExitCode()) != args[0] {
		ts.Fatalf("got %v, want exit status %s", err, args[0])
	}
}

// fails CODE PATTERN ARGUMENT...
//
// runs caracal, which must exit with CODE and print only one line, on stderr.
func fails(ts *testscript.TestScript, _ bool, args []string) {
	exits(ts, false, append([]string{args[0]}, args[2:]...))
	stderr := ts.ReadFile("stderr")
	if !oneLine.MatchString(stderr) || ts.ReadFile("stdout") != "" {
		ts.Fatalf("want one short line on stderr, and nothing on stdout")
	}
	if !regexp.MustCompile(args[1]).MatchString(stderr) {
		ts.Fatalf("the error does not match %#q", args[1])
	}
}

// keep VARIABLE [PATTERN]
//
// sets a variable to the line on stdout, or to the pattern's group in stderr.
func keep(ts *testscript.TestScript, _ bool, args []string) {
	if len(args) > 1 {
		ts.Setenv(args[0], regexp.MustCompile(args[1]).FindStringSubmatch(ts.ReadFile("stderr"))[1])
	} else {
		ts.Setenv(args[0], strings.TrimSuffix(ts.ReadFile("stdout"), "\n"))
	}
}

// repeat FILE COUNT TEXT
//
// writes TEXT so many times, to FILE and to the variable of that name if it fits.
func repeat(ts *testscript.TestScript, _ bool, args []string) {
	text := strings.Repeat(args[2], number(ts, args[1]))
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(text), 0o600))
	if len(text) < 64<<10 {
		ts.Setenv(args[0], text)
	}
}

// unhex FILE HEX
//
// writes bytes that a script cannot hold.
func unhex(ts *testscript.TestScript, _ bool, args []string) {
	content, err := hex.DecodeString(args[1])
	ts.Check(err)
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), content, 0o600))
}

// fill COUNT SIZE
//
// stores so many values of a size under the keys 0000, 0001 and so on.
func fill(ts *testscript.TestScript, _ bool, args []string) {
	ctx, cancel := context.WithTimeout(context.Background(), process.Patience)
	defer cancel()
	c, err := client.Dial(ctx, []string{ts.Getenv("CARACAL_ADDR")})
	ts.Check(err)
	defer func() { _ = c.Close() }()
	pairs := make([]kv.Pair, number(ts, args[0]))
	for i := range pairs {
		pairs[i] = kv.Pair{Key: fmt.Appendf(nil, "%04d", i), Value: bytes.Repeat([]byte("v"), number(ts, args[1]))}
	}
	_, err = c.Schema(kv.DefaultSchema).PutMany(ctx, pairs)
	ts.Check(err)
}

func number(ts *testscript.TestScript, text string) int {
	n, err := strconv.Atoi(text)
	ts.Check(err)
	return n
}
