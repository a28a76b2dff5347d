package goversion

import (
	"fmt"
	"go/build"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

// farMinor is a version of Go that no library has heard of.
const farMinor = 99

func describeModule(t *testing.T, module, format string) string {
	t.Helper()
	output, err := exec.Command("go", "list", "-m", "-f", format, module).Output()
	if err != nil {
		t.Fatalf("go list %s: %v", module, err)
	}
	return strings.TrimSpace(string(output))
}

// sources returns the files in dir that Go 1.minor compiles.
func sources(t *testing.T, dir string, minor int) []string {
	t.Helper()
	context := build.Default
	context.ReleaseTags = nil
	for i := 1; i <= minor; i++ {
		context.ReleaseTags = append(context.ReleaseTags, fmt.Sprintf("go1.%d", i))
	}
	found, err := context.ImportDir(dir, 0)
	if err != nil {
		t.Fatal(err)
	}
	return found.GoFiles
}

// lastAlike returns the last version of Go that compiles the same files of dir as the first does.
func lastAlike(t *testing.T, dir string, first int) int {
	t.Helper()
	last := first
	for last < farMinor && slices.Equal(sources(t, dir, last+1), sources(t, dir, first)) {
		last++
	}
	return last
}

func TestTheVersionsOfGoThatAreNamedAreThoseThatBuild(t *testing.T) {
	var first int
	_, err := fmt.Sscanf(describeModule(t, "github.com/caracal-kv/caracal", "{{.GoVersion}}"), "1.%d", &first)
	if err != nil {
		t.Fatal(err)
	}
	last := lastAlike(t, describeModule(t, "github.com/cockroachdb/swiss", "{{.Dir}}"), first)
	if guarded := lastAlike(t, ".", first); guarded != last {
		t.Errorf("toonew.go allows up to Go 1.%d, and the library up to 1.%d", guarded, last)
	}
	claim := fmt.Sprintf("Go 1.%d to 1.%d", first, last)
	if last == first+1 {
		claim = fmt.Sprintf("Go 1.%d or 1.%d", first, last)
	}
	for _, path := range []string{"../../README.md", "../../go.mod", "toonew.go"} {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		if !strings.Contains(string(text), claim) {
			t.Errorf("%s does not say %q", path, claim)
		}
	}
}
