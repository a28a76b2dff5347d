package planted

import (
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

var (
	enabled = flag.Bool("planted.run", false, "plant each bug, and run the tests that must catch it")
	timeout = flag.Duration("planted.timeout", 10*time.Minute, "how long the tests of one bug may run")
)

const moduleRoot = "../.."

func TestEachBugFitsTheSource(t *testing.T) {
	names := map[string]bool{}
	for _, b := range bugs {
		if names[b.name] {
			t.Errorf("two bugs are named %q", b.name)
		}
		names[b.name] = true
		if b.name == "" || len(b.replacements) == 0 || b.caughtBy.pkg == "" || b.caughtBy.run == "" {
			t.Errorf("bug %q needs a name, a replacement, a package and a -run pattern", b.name)
		}
		_, err := b.plant()
		if err != nil {
			t.Errorf("%s: %v", b.name, err)
		}
	}
}

func TestBugIsCaught(t *testing.T) {
	if !*enabled {
		t.Skip("this test needs -planted.run")
	}
	for _, b := range bugs {
		t.Run(b.name, func(t *testing.T) {
			overlay := writeOverlay(t, b)
			output := runTests(t, b.caughtBy, overlay)
			found, err := judge(output)
			if err != nil {
				t.Fatalf("%s -run %s: %v", b.caughtBy.pkg, b.caughtBy.run, err)
			}
			t.Logf("caught by %s, seed %s:\n%s", found.test, found.seed, found.output)
		})
	}
}

// plant returns the contents of each file that the bug changes.
func (b bug) plant() (map[string]string, error) {
	changed := map[string]string{}
	for _, r := range b.replacements {
		text, seen := changed[r.file]
		if !seen {
			source, err := os.ReadFile(filepath.Join(moduleRoot, r.file))
			if err != nil {
				return nil, err
			}
			text = string(source)
		}
		if count := strings.Count(text, r.oldText); count != 1 {
			return nil, fmt.Errorf("%q occurs %d times in %s, and must occur once", r.oldText, count, r.file)
		}
		if r.newText == r.oldText {
			return nil, fmt.Errorf("the replacement of %q in %s changes nothing", r.oldText, r.file)
		}
		changed[r.file] = strings.Replace(text, r.oldText, r.newText, 1)
	}
	return changed, nil
}

// writeOverlay stores the changed files in a temporary directory, and returns the path for -overlay.
func writeOverlay(t *testing.T, b bug) string {
	changed, err := b.plant()
	must(t, err)
	dir := t.TempDir()
	copies := map[string]string{}
	for file, text := range changed {
		// The go command takes a relative path in an overlay from the directory in which it runs.
		copies[file] = filepath.Join(dir, fmt.Sprintf("%d.go", len(copies)))
		must(t, os.WriteFile(copies[file], []byte(text), 0o600))
	}
	encoded, err := json.Marshal(map[string]any{"Replace": copies})
	must(t, err)
	overlay := filepath.Join(dir, "overlay.json")
	must(t, os.WriteFile(overlay, encoded, 0o600))
	return overlay
}

// runTests returns the output of go test -json, whether or not the tests have passed.
func runTests(t *testing.T, selected tests, overlay string) []byte {
	args := []string{
		"test", selected.pkg, "-json", "-failfast", "-count=1", "-p=1",
		"-overlay=" + overlay, "-run=" + selected.run, "-timeout=" + timeLimit(t).String(),
	}
	args = append(args, selected.flags...)
	var stderr bytes.Buffer
	command := exec.CommandContext(t.Context(), "go", args...)
	command.Dir = moduleRoot
	command.Stderr = &stderr
	output, err := command.Output()
	if stderr.Len() > 0 {
		t.Logf("go test wrote to its standard error:\n%s", &stderr)
	}
	var exit *exec.ExitError
	if !errors.As(err, &exit) {
		must(t, err)
	}
	return output
}

// timeLimit returns how long the tests of one bug may run. They should end before this process
// times out, because that would leave them running.
func timeLimit(t *testing.T) time.Duration {
	const buildAllowance = time.Minute
	deadline, hasDeadline := t.Deadline()
	if !hasDeadline {
		return *timeout
	}
	left := time.Until(deadline) - buildAllowance
	if left <= 0 {
		t.Fatal("too little time is left to run this bug; raise -timeout")
	}
	return min(*timeout, left)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
