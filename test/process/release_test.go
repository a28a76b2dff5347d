package process_test

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/test/process"
)

var release = flag.Bool("process.release", false, "also test the archives, installing from git, and the commands in the docs; needs root on Linux, git, curl, ip and redis-cli")

const releaseVersion = "v1.98.7"

func onlyForRelease(t *testing.T) {
	t.Helper()
	if !*release {
		t.Skip("pass -process.release to run it")
	}
}

// inShell runs a script with the environment of process.Go, and more.
func inShell(t *testing.T, dir, script string, variables ...string) process.Result {
	t.Helper()
	cmd := exec.Command("bash", "-euo", "pipefail", "-c", script)
	cmd.Dir, cmd.Env = dir, slices.Concat(process.Go(dir).Env, variables)
	return process.RunCommand(t, cmd)
}

// taggedCopy returns a repository with the checkout's files as they are now, in one commit.
func taggedCopy(t *testing.T) string {
	process.Binary(t) // fills the build and module caches
	repository := t.TempDir()
	inShell(t, process.Checkout(t), `
		git ls-files -z --cached --others --exclude-standard | tar --null --ignore-failed-read -T - -cf - | tar -C "$TO" -xf -
		cd "$TO"
		git init -q && git add -A
		git -c user.name=test -c user.email=test@example.com commit -qm Test
		git tag `+releaseVersion, "TO="+repository, "GIT_CONFIG_GLOBAL="+os.DevNull).OK(t)
	return repository
}

// wantServes runs a binary in directories of its own, outside the checkout.
func wantServes(t *testing.T, caracal, version string) (address string) {
	t.Helper()
	addresses := process.Addresses(t, 2)
	process.New(t, caracal, "serve", "--listen", addresses[0], "--http", addresses[1]).Start()
	run := func(args ...string) process.Result {
		return process.RunCommand(t, exec.Command(caracal, append(args, "--addr", addresses[0], "--timeout", "30s")...))
	}
	wantPutAndGet(t, run)
	if got := run("version").OK(t); !strings.HasPrefix(got, "caracal "+version+" ") {
		t.Errorf("version printed %q, want %s", got, version)
	}
	return addresses[0]
}

func TestAnUnpackedArchiveServes(t *testing.T) {
	onlyForRelease(t)
	repository, platform := taggedCopy(t), "PLATFORMS="+runtime.GOOS+"/"+runtime.GOARCH
	script := filepath.Join(repository, "scripts", "release") + " " + releaseVersion
	dir := t.TempDir()
	inShell(t, dir, script+" one", platform).OK(t)
	inShell(t, dir, "cd one && sha256sum --check SHA256SUMS && tar -xzf *.tar.gz").OK(t)
	wantServes(t, filepath.Join(dir, "one", "caracal-"+releaseVersion+"-"+runtime.GOOS+"-"+runtime.GOARCH, "caracal"), releaseVersion)

	inShell(t, dir, script+" two && cmp one/SHA256SUMS two/SHA256SUMS", platform).OK(t)
	check(t, os.WriteFile(filepath.Join(repository, "stray.go"), nil, 0o600))
	for args, want := range map[string]string{".x": "such as v1.0.0", " one": "one exists", " three": "has changes"} {
		if got := inShell(t, dir, script+args, platform); got.Code != 2 || !strings.Contains(got.Stderr, want) {
			t.Errorf("with %q the script gives %+v", args, got)
		}
	}
}

func TestInstalledFromAGitURLItServes(t *testing.T) {
	onlyForRelease(t)
	repository, dir := taggedCopy(t), t.TempDir()
	// The module comes from git, and what it requires from the machine's cache, which it stays out of.
	downloads := filepath.Join(strings.TrimSpace(inShell(t, dir, "go env GOMODCACHE").OK(t)), "cache", "download")
	inShell(t, dir, "go install "+module+"/cmd/caracal@"+releaseVersion,
		"GOBIN="+dir, "GOMODCACHE="+filepath.Join(dir, "modules"), "GOFLAGS=-trimpath -modcacherw",
		"GOPROXY=file://"+downloads, "GONOPROXY="+module, "GOSUMDB=off",
		"GIT_ALLOW_PROTOCOL=file", "GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://"+repository+".insteadOf", "GIT_CONFIG_VALUE_0=https://"+module,
	).OK(t)
	wantServes(t, filepath.Join(dir, "caracal"), releaseVersion)
}
