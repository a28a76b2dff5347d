package process_test

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/internal/certs"
	"github.com/caracal-kv/caracal/internal/env"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
)

const (
	fewFiles        = 1024
	idleConnections = 5000
	// With the least cache a memtable has 512 KiB, and 16 flushes start a compaction.
	bulkRounds     = 32
	bulkValueBytes = 128 << 10
)

// withFiles returns the arguments of sh that run caracal under a soft and hard limit on open files.
func withFiles(t *testing.T, limit int, args ...string) []string {
	return append([]string{"-c", fmt.Sprintf(`ulimit -n %d && exec "$0" "$@"`, limit), process.Binary(t)}, args...)
}

// crampedHost has all three listeners, and may open fewFiles.
type crampedHost struct {
	*process.Host
	t     *testing.T
	redis string
	// These are zero without certificates.
	tls   *tls.Config
	token string
}

func startCramped(t *testing.T, secured bool) *crampedHost {
	addresses := process.Addresses(t, 3)
	h := &crampedHost{t: t, redis: addresses[2], Host: &process.Host{Data: filepath.Join(t.TempDir(), "data"), Address: addresses[0], HTTP: addresses[1]}}
	var security []string
	if secured {
		dir := t.TempDir()
		_, err := certs.Create(dir, []string{"127.0.0.1"}, false)
		check(t, err)
		h.tls, err = certs.ForClient(dir, false)
		check(t, err)
		h.tls.ServerName, security = "127.0.0.1", []string{"--certs", dir}
	}
	flags := []string{"serve", "--data", h.Data, "--listen", h.Address, "--http", h.HTTP, "--redis", h.redis, "--cache", "4MiB"}
	h.Process = process.New(t, "sh", withFiles(t, fewFiles, append(flags, security...)...)...)
	h.Start()
	h.WaitFor("msg=serving")
	process.Run(t, append([]string{"status", "--wait", "50s", "--addr", h.Address}, security...)...).OK(t)
	if secured {
		created := process.Run(t, append([]string{"token", "create", "writer", "--write", kv.DefaultSchema, "--addr", h.Address}, security...)...)
		h.token = strings.TrimSpace(created.OK(t))
	}
	return h
}

// open returns a TCP connection that lasts as long as the test.
func (h *crampedHost) open(address string) net.Conn {
	h.t.Helper()
	conn, err := net.Dial("tcp", address)
	check(h.t, err)
	h.t.Cleanup(func() { _ = conn.Close() })
	check(h.t, conn.SetDeadline(time.Now().Add(process.Patience)))
	return conn
}

// talker is one connection to a gateway. Unlike a client library it never connects again.
type talker struct {
	net.Conn
	in    *bufio.Reader
	token string
}

func (h *crampedHost) talk(address string) *talker {
	conn := h.open(address)
	if h.tls != nil {
		conn = tls.Client(conn, h.tls)
	}
	return &talker{Conn: conn, in: bufio.NewReader(conn), token: h.token}
}

// command returns the first line of the reply to a Redis command.
func (c *talker) command(t *testing.T, args ...string) string {
	t.Helper()
	request := fmt.Appendf(nil, "*%d\r\n", len(args))
	for _, arg := range args {
		request = fmt.Appendf(request, "$%d\r\n%s\r\n", len(arg), arg)
	}
	_, err := c.Write(request)
	check(t, err)
	reply, err := c.in.ReadString('\n')
	check(t, err)
	return strings.TrimSpace(reply)
}

func (c *talker) request(t *testing.T, method, path string, body []byte) (status int, answer string) {
	t.Helper()
	request, err := http.NewRequest(method, "http://127.0.0.1"+path, bytes.NewReader(body))
	check(t, err)
	request.Header.Set("Authorization", "Bearer "+c.token)
	check(t, request.Write(c))
	response, err := http.ReadResponse(c.in, request)
	check(t, err)
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	check(t, err)
	return response.StatusCode, string(text)
}

// connectWriters returns a function that puts a value through each protocol, on connections that are open already.
func (h *crampedHost) connectWriters() func(key string, value []byte) {
	t := h.t
	options := []client.Option{client.WithToken(h.token)}
	web, redis := h.talk(h.HTTP), h.talk(h.redis)
	if h.tls != nil {
		options = append(options, client.WithTLS(h.tls))
		redis.command(t, "AUTH", h.token)
	}
	native, err := client.Dial(process.Context(t), []string{h.Address}, options...)
	check(t, err)
	t.Cleanup(func() { _ = native.Close() })
	put := func(key string, value []byte) {
		t.Helper()
		_, err := native.Schema(kv.DefaultSchema).Put(process.Context(t), []byte("go-"+key), value)
		check(t, err)
		if status, answer := web.request(t, http.MethodPut, "/v1/kv/default/http-"+key, value); status >= http.StatusMultipleChoices {
			t.Fatalf("a put over HTTP got %d %s", status, answer)
		}
		if reply := redis.command(t, "SET", "redis-"+key, string(value)); reply != "+OK" {
			t.Fatalf("SET got %q", reply)
		}
	}
	put("first", nil)
	return put
}

func (h *crampedHost) writeThroughCompactions(put func(key string, value []byte)) {
	for i := range bulkRounds {
		put(fmt.Sprint(i), noise(bulkValueBytes))
	}
	tables, err := filepath.Glob(filepath.Join(h.Data, "store", "*.sst"))
	check(h.t, err)
	if len(tables) == 0 {
		h.t.Error("the engine has flushed nothing")
	}
}

// wantObservable checks that new connections get /readyz, and /metrics with a count for each listener.
func (h *crampedHost) wantObservable(counter string) {
	t := h.t
	t.Helper()
	if status, answer := h.talk(h.HTTP).request(t, http.MethodGet, "/readyz", nil); status != http.StatusOK {
		t.Errorf("/readyz got %d %s", status, answer)
	}
	_, metrics := h.talk(h.HTTP).request(t, http.MethodGet, "/metrics", nil)
	counts := regexp.MustCompile(`(?m)^`+counter+`\{.*\} [1-9].*$`).FindAllString(metrics, -1)
	if len(counts) != 3 {
		t.Errorf("want %s above 0 for three listeners, got %q", counter, counts)
	}
	t.Log(counts, regexp.MustCompile(`(?m)^process_open_fds.*$`).FindString(metrics))
}

func TestIdleConnectionsBeyondTheFileLimitStopNothing(t *testing.T) {
	for name, test := range map[string]struct {
		secured bool
		// opening is the start of a handshake or a request, which is never finished.
		opening string
	}{
		"silent":               {},
		"unfinished":           {opening: "C"},
		"silent under TLS":     {secured: true},
		"unfinished under TLS": {secured: true, opening: "\x16\x03\x01"},
	} {
		t.Run(name, func(t *testing.T) {
			h := startCramped(t, test.secured)
			put := h.connectWriters()
			for i := range idleConnections {
				conn := h.open([]string{h.Address, h.HTTP, h.redis}[i%3])
				_, _ = io.WriteString(conn, test.opening) // the host may have closed it already
			}
			h.writeThroughCompactions(put)
			h.wantObservable("caracal_connections_evicted_total")
			h.connectWriters()
			log := h.Output()
			if strings.Count(log, "closing idle connections") != 3 || !strings.Contains(log, "the limit on open files allows fewer clients") {
				t.Error("want a warning of the limit, and one of evictions for each listener")
			}
		})
	}
}

func TestAHostFullOfClientsRefusesMoreAndTakesInAnotherHost(t *testing.T) {
	h := startCramped(t, false)
	put := h.connectWriters()
	fill := func(listener string, isRefused func() bool) {
		for admitted := range fewFiles {
			if isRefused() {
				t.Logf("%s admitted %d clients", listener, admitted)
				if admitted == 0 {
					t.Error("the other listeners have left it no room")
				}
				return
			}
		}
		t.Fatalf("%s refuses nobody", listener)
	}
	fill("--redis", func() bool { return h.talk(h.redis).command(t, "PING") == "-ERR max number of clients reached" })
	fill("--http", func() bool {
		status, answer := h.talk(h.HTTP).request(t, http.MethodGet, "/v1/rights", nil)
		return status == http.StatusTooManyRequests && strings.Contains(answer, `"overloaded"`)
	})
	fill("--listen", func() bool {
		conn, _, err := wire.Dial(process.Context(t), env.Real().Network.Dial, h.Address, wire.Hello{Role: wire.RoleClient})
		if err == nil {
			t.Cleanup(conn.Close)
		}
		return errors.Is(err, kv.ErrOverloaded)
	})
	for range fewFiles {
		h.open(h.Address)
	}
	h.writeThroughCompactions(put)
	h.wantObservable("caracal_connections_refused_total")

	// The cluster is healthy only once the new host has been sent its replicas.
	joiner := process.NewHost(t, "--join", h.Address)
	for range 2 {
		joiner.Start()
		joiner.WaitFor("msg=serving")
		process.Eventually(t, func() error {
			status := process.Run(t, "status", "--json", "--addr", joiner.Address)
			if !strings.Contains(status.Stdout, `"healthy":true`) || strings.Count(status.Stdout, `"state":"up"`) != 2 {
				return fmt.Errorf("the status is %+v", status)
			}
			return nil
		})
		put("later", nil)
		joiner.Kill()
	}
}

func TestTheHostsOfDevShareTheFileLimit(t *testing.T) {
	addresses := process.Addresses(t, 9)
	data := filepath.Join(t.TempDir(), "data")
	dev := process.New(t, "sh", withFiles(t, fewFiles, "dev", "--data", data, "--listen", addresses[0], "--http", addresses[3], "--redis", addresses[6])...)
	dev.Start()
	dev.WaitFor("The limit on open files leaves room for only")
	dev.WaitFor(" status --addr ")
	h := &crampedHost{t: t, redis: addresses[6], Host: &process.Host{Process: dev, Data: filepath.Join(data, "host-1"), Address: addresses[0], HTTP: addresses[3]}}
	put := h.connectWriters()
	for i := range idleConnections {
		h.open(addresses[i%len(addresses)])
	}
	h.writeThroughCompactions(put)
	h.wantObservable("caracal_connections_evicted_total")
	interrupt(t, dev)
}

func TestAFileLimitTooLowToRunIsRefused(t *testing.T) {
	anyPort := []string{"--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"}
	serve := exec.Command("sh", withFiles(t, 64, append([]string{"serve"}, anyPort...)...)...)
	wantOneLine(t, process.RunCommand(t, serve), 3, "only 64 files", "ulimit -n")
	dev := exec.Command("sh", withFiles(t, fewFiles, append([]string{"dev", "--hosts", "20"}, anyPort...)...)...)
	wantOneLine(t, process.RunCommand(t, dev), 3, "only 1024 files", "20 hosts")
}
