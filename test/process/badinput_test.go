package process_test

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/test/process"
)

// serve runs a host that is expected not to start. flags overrule its own.
func serve(t *testing.T, flags ...string) process.Result {
	t.Helper()
	own := []string{"serve", "--data", filepath.Join(t.TempDir(), "data"), "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"}
	return process.Run(t, append(own, flags...)...)
}

func TestRunningHostIsUnharmedByBadInput(t *testing.T) {
	cluster := process.StartCluster(t, 1)
	h := cluster.Hosts[0]

	t.Run("port in use", func(t *testing.T) {
		wantOneLine(t, serve(t, "--listen", h.Address), 3, h.Address, "in use", "--listen")
		wantOneLine(t, serve(t, "--http", h.HTTP), 3, h.HTTP, "in use", "--http")
	})
	t.Run("locked directory", func(t *testing.T) {
		wantOneLine(t, serve(t, "--data", h.Data), 3, h.Data, "--data")
	})
	t.Run("client on the HTTP port", func(t *testing.T) {
		wantOneLine(t, process.Run(t, "get", "k", "--addr", h.HTTP, "--timeout", "500ms"), 3, h.HTTP, "--addr")
	})
	t.Run("garbage", func(t *testing.T) {
		noise := make([]byte, 64<<10)
		_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
		for _, garbage := range [][]byte{
			nil,
			noise,
			make([]byte, 4096),
			[]byte("GET /%zz HTTP/1.1\r\n\r\n"),
			[]byte("CARA"),
			append([]byte("CARACAL\x01\n"), noise...),
			append([]byte("CARACAL\x01\n"), bytes.Repeat([]byte{0xff}, 64)...),
		} {
			wantHangUp(t, h.Address, garbage)
			wantHangUp(t, h.HTTP, garbage)
		}
	})

	wantPutAndGet(t, cluster.Run)
	request, err := http.NewRequestWithContext(process.Context(t), http.MethodGet, "http://"+h.HTTP+"/v1/kv/default/greeting", nil)
	check(t, err)
	response, err := http.DefaultClient.Do(request)
	check(t, err)
	defer func() { _ = response.Body.Close() }()
	if body, err := io.ReadAll(response.Body); err != nil || string(body) != "hello" {
		t.Errorf("HTTP gave %q and %v, want hello", body, err)
	}
	if code := h.Terminate(); code != 0 {
		t.Errorf("exit code %d, want 0", code)
	}
}

// wantHangUp sends garbage, and waits for the host to close the connection.
func wantHangUp(t *testing.T, address string, garbage []byte) {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	check(t, err)
	defer func() { _ = conn.Close() }()
	check(t, conn.SetDeadline(time.Now().Add(process.Patience)))
	// The host may hang up before it has read everything.
	_, _ = conn.Write(garbage)
	_ = conn.(*net.TCPConn).CloseWrite()
	if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("%s kept the connection open after %.20q", address, garbage)
	}
}

func TestForeignDirectoryIsLeftUntouched(t *testing.T) {
	dir := t.TempDir()
	notes := filepath.Join(dir, "notes.txt")
	check(t, os.WriteFile(notes, []byte("mine"), 0o600))

	wantOneLine(t, serve(t, "--data", dir), 2, dir, "--data")
	wantOneLine(t, serve(t, "--data", notes), 3, notes, "--data")

	entries, err := os.ReadDir(dir)
	check(t, err)
	if content, err := os.ReadFile(notes); len(entries) != 1 || err != nil || string(content) != "mine" {
		t.Errorf("the directory holds %v, and the file %q (%v)", entries, content, err)
	}
}

func TestPublicAddressIsRefusedBeforeBinding(t *testing.T) {
	// The port is taken, so a host that tried to bind it would say that instead.
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer func() { _ = taken.Close() }()
	_, port, err := net.SplitHostPort(taken.Addr().String())
	check(t, err)

	data := filepath.Join(t.TempDir(), "data")
	for _, flag := range []string{"--listen", "--http"} {
		for _, name := range []string{"0.0.0.0", ""} {
			wantOneLine(t, serve(t, "--data", data, flag, name+":"+port), 2, flag, "--insecure")
		}
	}
	if _, err := os.Stat(data); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the refused host made its directory: %v", err)
	}
}
