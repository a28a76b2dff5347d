package deploy

import (
	"bytes"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/caracal-kv/caracal/test/process"
)

var withSystemd = flag.Bool("deploy.systemd", false, "check the unit with systemd-analyze")

func TestSystemdAcceptsTheUnit(t *testing.T) {
	if !*withSystemd {
		t.Skip("pass -deploy.systemd")
	}
	unit, err := os.ReadFile(filepath.Join(process.Checkout(t), "deploy", "caracal.service"))
	must(t, err)
	// The check wants the program to exist.
	unit = bytes.ReplaceAll(unit, []byte("/usr/local/bin/caracal"), []byte(process.Binary(t)))
	path := filepath.Join(t.TempDir(), "caracal.service")
	must(t, os.WriteFile(path, unit, 0o600))

	// A setting that is misspelt gets only a warning.
	result := process.RunCommand(t, exec.Command("systemd-analyze", "verify", path))
	if output := result.OK(t) + result.Stderr; bytes.Contains([]byte(output), []byte("caracal.service")) {
		t.Error(output)
	}
}
