package process_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/test/process"
)

// startDev returns a running dev with the commands that it suggests.
func startDev(t *testing.T, hosts int, flags ...string) (dev *process.Process, commands []string) {
	t.Helper()
	dev = process.New(t, process.Binary(t), append([]string{"dev"}, flags...)...)
	dev.Start()
	dev.WaitFor(" status --addr ")
	for line := range strings.Lines(dev.Output()) {
		if strings.Contains(line, " --addr ") {
			commands = append(commands, line)
		}
	}
	if len(commands) != 3 || strings.Count(dev.Output(), "  http://") != hosts || !strings.Contains(dev.Output(), "Open http://") {
		t.Fatalf("want %d hosts and three commands", hosts)
	}
	return dev, commands
}

func shell(t *testing.T, command string) string {
	t.Helper()
	return process.RunCommand(t, exec.Command("sh", "-c", command)).OK(t)
}

func wantGreeting(t *testing.T, commands []string, hosts int) {
	t.Helper()
	if got := shell(t, commands[1]); got != "hello" {
		t.Errorf("%s printed %q, want hello", commands[1], got)
	}
	if got := shell(t, commands[2]); strings.Count(got, " up ") != hosts {
		t.Errorf("want %d hosts up, but %s printed\n%s", hosts, commands[2], got)
	}
}

func interrupt(t *testing.T, dev *process.Process) {
	t.Helper()
	dev.Signal(os.Interrupt)
	if code := dev.Wait(); code != 0 {
		t.Fatalf("exit code %d, want 0", code)
	}
}

func TestDevKeepsItsDataAndItsSize(t *testing.T) {
	addresses := process.Addresses(t, 8)
	flags := []string{"--data", filepath.Join(t.TempDir(), "data"), "--listen", addresses[0], "--http", addresses[4]}

	dev, commands := startDev(t, 3, flags...)
	for i := range 3 {
		dev.WaitFor(addresses[i] + "  http://" + addresses[4+i])
	}
	shell(t, commands[0])
	wantGreeting(t, commands, 3)
	wantOneLine(t, process.Run(t, "dev", flags[0], flags[1], "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"), 3, "host-1", "--data")
	interrupt(t, dev)
	if strings.Contains(dev.Output(), "level=") {
		t.Error("dev logged something, though nothing was wrong")
	}

	wantOneLine(t, process.Run(t, append([]string{"dev", "--hosts", "2"}, flags...)...), 2, "3 hosts", "--hosts")

	dev, commands = startDev(t, 4, append(flags, "--hosts", "4")...)
	wantGreeting(t, commands, 4)
	dev.Kill()

	dev, commands = startDev(t, 4, flags...)
	wantGreeting(t, commands, 4)
	interrupt(t, dev)
}

func TestDevRestartsOnPortsOfItsOwnChoosing(t *testing.T) {
	flags := []string{"--data", filepath.Join(t.TempDir(), "data"), "--http", "127.0.0.1:0"}
	dev, commands := startDev(t, 3, append(flags, "--listen", process.Addresses(t, 3)[0])...)
	shell(t, commands[0])
	interrupt(t, dev)

	// Every host moves at once, so only Join can tell them where the others are.
	dev, commands = startDev(t, 3, append(flags, "--listen", "127.0.0.1:0")...)
	wantGreeting(t, commands, 3)
	interrupt(t, dev)
}

func TestDevGoesOnWithoutARemovedHost(t *testing.T) {
	addresses := process.Addresses(t, 8)
	flags := []string{"--hosts", "4", "--data", filepath.Join(t.TempDir(), "data"), "--listen", addresses[0], "--http", addresses[4]}
	run := func(args ...string) process.Result {
		return process.Run(t, append(args, "--addr", strings.Join(addresses[:4], ","), "--timeout", "30s")...)
	}
	dev, _ := startDev(t, 4, flags...)
	run("host", "drain", "1").OK(t)
	run("host", "remove", "1").OK(t)
	dev.WaitFor("host-1 has been removed")
	wantPutAndGet(t, run)
	interrupt(t, dev)

	dev.Start()
	dev.WaitFor("host-1 has been removed")
	dev.WaitFor(" status --addr ")
	wantPutAndGet(t, run)
	interrupt(t, dev)
}
