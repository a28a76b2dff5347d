package process_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/caracal-kv/caracal/test/process"
)

const module = "github.com/caracal-kv/caracal"

func TestInstalledBinaryServesItselfAndAnotherModule(t *testing.T) {
	process.Binary(t) // fills the build and module caches
	bin := t.TempDir()
	install := process.Go(process.Checkout(t), "install", "-ldflags", "-X "+module+"/cli.version=v9.8.7", "./cmd/caracal")
	install.Env = append(install.Env, "GOBIN="+bin)
	process.RunCommand(t, install).OK(t)

	address := wantServes(t, filepath.Join(bin, "caracal"), "v9.8.7")
	if got := process.RunCommand(t, process.Go(otherModule(t), "run", ".", address)).OK(t); got != "from another module\n" {
		t.Errorf("the program printed %q", got)
	}
}

// otherModule writes a module that uses the checkout. It starts from the
// checkout's requirements, as resolving them afresh would need the network.
func otherModule(t *testing.T) string {
	dir, checkout := t.TempDir(), process.Checkout(t)
	check(t, os.CopyFS(dir, os.DirFS("testdata/importer")))
	for _, name := range []string{"go.mod", "go.sum"} {
		content, err := os.ReadFile(filepath.Join(checkout, name))
		check(t, err)
		check(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
	}
	edit := process.Go(dir, "mod", "edit", "-module", "example.com/importer", "-require", module+"@v0.0.0", "-replace", module+"="+checkout)
	process.RunCommand(t, edit).OK(t)
	return dir
}
