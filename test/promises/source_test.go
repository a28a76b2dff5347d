package promises

import (
	"errors"
	"flag"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/tools/go/packages"
)

const (
	module   = "github.com/caracal-kv/caracal"
	checkout = "../.."
)

var record = flag.Bool("promises.record", false, "add what is new to the records; what they have stays")

var load = sync.OnceValues(func() ([]*packages.Package, error) {
	const mode = packages.NeedName | packages.NeedFiles | packages.NeedTypes | packages.NeedTypesInfo | packages.NeedSyntax
	all, err := packages.Load(&packages.Config{Dir: checkout, Mode: mode}, "./...")
	if packages.PrintErrors(all) > 0 {
		err = errors.New("the source does not compile")
	}
	return slices.DeleteFunc(all, func(p *packages.Package) bool { return strings.HasPrefix(p.PkgPath, module+"/test/") }), err
})

// source returns the product's packages.
func source(t *testing.T) []*packages.Package {
	all, err := load()
	check(t, err)
	// The cache of go test knows the files that a test looks at, but not those that go list reads.
	for _, p := range all {
		_, err := os.ReadDir(p.Dir)
		check(t, err)
	}
	return all
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func recorded(t *testing.T, name string) string {
	text, err := os.ReadFile(filepath.Join("testdata", name))
	if !*record || !errors.Is(err, fs.ErrNotExist) {
		check(t, err)
	}
	return string(text)
}

// wantRecorded is for a text that breaks nothing in its record.
func wantRecorded(t *testing.T, name, text string) {
	t.Helper()
	switch {
	case t.Failed() || recorded(t, name) == text:
	case *record:
		check(t, os.WriteFile(filepath.Join("testdata", name), []byte(text), 0o644))
	default:
		t.Errorf("%s lacks what is new: once it is meant for good, run this with -promises.record", name)
	}
}

// wantLines holds lines to a record from which none may go.
func wantLines(t *testing.T, name string, lines []string) {
	t.Helper()
	slices.Sort(lines)
	for line := range strings.Lines(recorded(t, name)) {
		if _, found := slices.BinarySearch(lines, strings.TrimSpace(line)); !found {
			t.Errorf("this has gone or changed: %s", line)
		}
	}
	wantRecorded(t, name, strings.Join(slices.Compact(lines), "\n")+"\n")
}
