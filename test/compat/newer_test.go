package compat

import (
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/test/process"
)

const newerPreamble = "CARACAL\x09\n"

type syncedLog struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *syncedLog) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(b)
}

func (l *syncedLog) await(t *testing.T, parts ...string) {
	t.Helper()
	process.Eventually(t, func() error {
		l.mu.Lock()
		defer l.mu.Unlock()
		for line := range strings.Lines(l.text.String()) {
			if !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(line, part) }) {
				return nil
			}
		}
		return fmt.Errorf("no line has %q in:\n%s", parts, &l.text)
	})
}

func startLogged(t *testing.T, config host.Config) (*host.Host, *syncedLog) {
	log := new(syncedLog)
	config.Data, config.HTTP, config.Log = t.TempDir(), anyPort, slog.New(slog.NewTextHandler(log, nil))
	h := must(host.Start(config))
	t.Cleanup(func() { _ = h.Close() })
	return h, log
}

// playNewer answers at an address as a host of a later format would.
func playNewer(t *testing.T, address string) {
	listener := must(net.Listen("tcp", address))
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_, _ = io.WriteString(conn, newerPreamble)
			_, _ = io.Copy(io.Discard, conn)
			_ = conn.Close()
		}
	}()
}

func TestAPeerOfANewerFormatIsRefusedByName(t *testing.T) {
	t.Parallel()
	const named = "the other end speaks format 9 and this build 1"
	addresses := process.Addresses(t, 2)
	first, log := startLogged(t, host.Config{Listen: addresses[0], Bootstrap: 2})
	second, _ := startLogged(t, host.Config{Listen: addresses[1], Join: addresses[:1]})
	<-first.Joined()
	<-second.Joined()

	conn := must(net.Dial("tcp", first.Address()))
	defer func() { _ = conn.Close() }()
	must(io.WriteString(conn, newerPreamble))
	if answer := must(io.ReadAll(conn)); string(answer) != "CARACAL\x01\n" {
		t.Errorf("the host answers %q, and not just its own format", answer)
	}
	log.await(t, "WARN", "refused a connection", named)

	if err := second.Close(); err != nil {
		t.Fatal(err)
	}
	playNewer(t, addresses[1])
	log.await(t, "WARN", "a host is not answering", "host=2", named)

	_, log = startLogged(t, host.Config{Listen: anyPort, Join: addresses[1:]})
	log.await(t, "an answer at --join", named)
}

func TestADirectoryOfANewerFormatIsRefusedByName(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, host.MarkerFile), []byte("Caracal data directory, format 9\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	_, err := host.Start(host.Config{Data: dir, Listen: anyPort, HTTP: anyPort})
	if err == nil || !strings.Contains(err.Error(), "has format 9, and this build reads 1") {
		t.Errorf("the error is %v", err)
	}
	if left := must(os.ReadDir(dir)); len(left) != 1 {
		t.Errorf("the directory now holds %v", left)
	}
}
