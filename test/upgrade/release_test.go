package upgrade

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/caracal-kv/caracal/test/process"
)

// firstCommit is the first release.
const firstCommit = "a6fe50f66bee43f0a2c03d45e5250c9c93eb3353"

var fromGit = flag.Bool("upgrade.git", false, "build the first release from git history, and run it beside this build")

func TestMain(m *testing.M) { process.Main(m) }

// release is the programs of a release.
type release struct {
	source string
	// load is the program in ./load, built with that release's Go client.
	caracal, load string
}

func TestBesideTheFirstRelease(t *testing.T) {
	if !*fromGit {
		t.Skip("pass -upgrade.git to run it")
	}
	first := build(t, firstCommit)
	t.Run("a cluster is upgraded under load", first.testRollingUpgrade)
	t.Run("the recorded log is the release's", first.testRecordedLog)
	t.Run("a new cluster with an old host starts at level 1", first.testMixedBootstrap)
	t.Run("a directory passes between the builds after kills", first.testBackAndForthAfterKills)
	t.Run("damage to an old directory is named", first.testDamageToAnOldDirectory)
}

func build(t *testing.T, commit string) release {
	checkout, source, programs := process.Checkout(t), t.TempDir(), t.TempDir()
	archive := filepath.Join(programs, "source.tar")
	run(t, exec.Command("git", "-C", checkout, "archive", "--output", archive, commit))
	run(t, exec.Command("tar", "-xf", archive, "-C", source))
	check(t, os.CopyFS(filepath.Join(source, "cmd", "load"), os.DirFS("load")))
	r := release{source: source, caracal: filepath.Join(programs, "caracal"), load: filepath.Join(programs, "load")}
	run(t, r.goCommand("build", "-o", programs, "./cmd/caracal", "./cmd/load"))
	return r
}

// goCommand runs in the release's source, and may fetch the versions of modules that it needs.
func (r release) goCommand(args ...string) *exec.Cmd {
	cmd := process.Go(r.source, args...)
	cmd.Env = append(cmd.Env, "GOPROXY="+os.Getenv("GOPROXY"))
	return cmd
}

func run(t *testing.T, cmd *exec.Cmd) {
	t.Helper()
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v: %v\n%s", cmd, err, output)
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// command runs a command of the release against one host.
func (r release) command(t *testing.T, h *process.Host, args ...string) process.Result {
	t.Helper()
	return command(t, r.caracal, h, args...)
}

func command(t *testing.T, program string, h *process.Host, args ...string) process.Result {
	t.Helper()
	return process.RunCommand(t, exec.Command(program, append([]string{"--addr", h.Address, "--timeout", "30s"}, args...)...))
}
