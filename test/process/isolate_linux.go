package process

import (
	"flag"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
)

// Isolated runs a top-level test again, in network and mount namespaces of its
// own. There it returns true. Here it returns false once that run has ended, and
// the test must return. It needs root.
//
// Whatever the test mounts or adds to the network is unseen by the machine, and
// goes with its processes however they end.
func Isolated(t *testing.T) bool {
	t.Helper()
	if os.Getenv(isolatedVariable) != "" {
		wantOwnNamespaces(t)
		RunCommand(t, exec.Command("ip", "link", "set", "lo", "up")).OK(t)
		return true
	}
	if os.Geteuid() != 0 {
		t.Skip("it needs root")
	}
	args := []string{"-test.v", "-test.run=^" + regexp.QuoteMeta(t.Name()) + "$"}
	flag.Visit(func(f *flag.Flag) {
		if strings.HasPrefix(f.Name, "process.") || f.Name == "test.timeout" {
			args = append(args, "-"+f.Name+"="+f.Value.String())
		}
	})
	cmd := exec.Command("/proc/self/exe", args...)
	cmd.Env = append(os.Environ(), isolatedVariable+"="+Binary(t), outsideVariable+"="+strings.Join(namespaces(t), " "))
	cmd.Stdout = t.Output()
	cmd.Stderr = cmd.Stdout
	dieWithParent(cmd)
	cmd.SysProcAttr.Unshareflags = syscall.CLONE_NEWNET | syscall.CLONE_NEWNS
	if err := cmd.Run(); err != nil {
		t.Fatalf("in its own namespaces: %v", err)
	}
	return false
}

// outsideVariable names the namespaces that an isolated test has left.
const outsideVariable = "PROCESS_OUTSIDE"

func wantOwnNamespaces(t *testing.T) {
	outside := os.Getenv(outsideVariable)
	for _, own := range namespaces(t) {
		if outside == "" || strings.Contains(outside, own) {
			t.Fatalf("the test is not isolated: unset %s", isolatedVariable)
		}
	}
}

func namespaces(t *testing.T) (names []string) {
	for _, kind := range []string{"net", "mnt"} {
		name, err := os.Readlink("/proc/self/ns/" + kind)
		if err != nil {
			t.Fatal(err)
		}
		names = append(names, name)
	}
	return names
}
