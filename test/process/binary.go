package process

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
)

// isolatedVariable gives an isolated test the binary that its parent has built.
const isolatedVariable = "PROCESS_ISOLATED"

// binaryDirectory lasts as long as Main.
var binaryDirectory string

// Main runs a package's tests, then removes the binary. Call it from TestMain.
func Main(m *testing.M) {
	var err error
	if binaryDirectory, err = os.MkdirTemp("", "caracal-binary-"); err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(binaryDirectory) }()
	m.Run()
}

// Binary returns the path of the caracal program, which the first call builds.
func Binary(t testing.TB) string {
	t.Helper()
	if binaryDirectory == "" {
		t.Fatal("TestMain must call process.Main")
	}
	if path := os.Getenv(isolatedVariable); path != "" {
		return path
	}
	path, err := build()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// Checkout returns the directory that holds the module.
func Checkout(t testing.TB) string {
	t.Helper()
	root, err := findCheckout()
	if err != nil {
		t.Fatal(err)
	}
	return root
}

// GoVariables make the go command work without the network, and build as a release does, so
// that all such builds share one cache.
var GoVariables = []string{"CGO_ENABLED=0", "GOFLAGS=-trimpath", "GOPROXY=off", "GOWORK=off"}

// Go returns a go command that runs in dir, with GoVariables.
func Go(dir string, args ...string) *exec.Cmd {
	cmd := exec.Command("go", args...)
	cmd.Dir, cmd.Env = dir, append(environment(), GoVariables...)
	return cmd
}

// environment leaves out the variables that would change what caracal does.
func environment() []string {
	return slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "CARACAL_") })
}

var findCheckout = sync.OnceValues(func() (string, error) {
	goMod, err := Go("", "env", "GOMOD").Output()
	if err != nil {
		return "", fmt.Errorf("go env GOMOD: %w", err)
	}
	return filepath.Dir(strings.TrimSpace(string(goMod))), nil
})

var build = sync.OnceValues(func() (string, error) {
	root, err := findCheckout()
	if err != nil {
		return "", err
	}
	path := filepath.Join(binaryDirectory, "caracal")
	// The profile would have every package compiled a second time. The release's own tests build with it.
	cmd := Go(root, "build", "-pgo=off", "-o", path, "./cmd/caracal")
	// On a fresh machine, go test has fetched only what the tests import.
	cmd.Env = append(cmd.Env, "GOPROXY="+os.Getenv("GOPROXY"))
	if output, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("go build: %w\n%s", err, output)
	}
	return path, dependOnSources(root)
})

// dependOnSources makes go test run again when the program's sources change.
// Its cache knows the files that a test looks at, but not those a child reads.
func dependOnSources(root string) error {
	listing, err := Go(root, "list", "-deps", "-f", "{{if and .Module .Module.Main}}{{.Dir}}{{end}}", "./cmd/caracal").Output()
	if err != nil {
		return fmt.Errorf("go list: %w", err)
	}
	for dir := range strings.Lines(string(listing)) {
		if _, err := os.ReadDir(strings.TrimSpace(dir)); err != nil {
			return err
		}
	}
	_, err = os.Stat(filepath.Join(root, "go.mod"))
	return err
}
