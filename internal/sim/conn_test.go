package sim

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

func TestStreamKeepsOrderThroughCuts(t *testing.T) {
	withPair(t, func(t *testing.T, p pair) {
		p.SetLatency(0, 10*lag)
		source := rand.NewChaCha8([32]byte{})
		sent := make([]byte, 4*windowBytes)
		_, _ = source.Read(sent)
		var group sync.WaitGroup
		defer group.Wait()
		group.Go(func() {
			defer func() { _ = p.ab.Close() }()
			random := rand.New(source)
			for rest := sent; len(rest) > 0; {
				count, err := p.ab.Write(rest[:min(len(rest), random.IntN(1000))])
				if err != nil {
					t.Error(err)
					return
				}
				rest = rest[count:]
			}
		})
		group.Go(func() {
			for range 10 {
				time.Sleep(3 * lag)
				p.Cut("a", "b")
				time.Sleep(3 * lag)
				p.Heal()
			}
		})
		received, err := io.ReadAll(p.ba)
		wantError(t, err, nil)
		wantEqual(t, bytes.Equal(received, sent), true)
	})
}

func TestConcurrentWritesDoNotInterleave(t *testing.T) {
	withPair(t, func(t *testing.T, p pair) {
		const size = windowBytes + 1000
		for _, letter := range []string{"x", "y", "z"} {
			go func() { _, _ = io.WriteString(p.ab, strings.Repeat(letter, size)) }()
		}
		data := make([]byte, size)
		for range 3 {
			_, err := io.ReadFull(p.ba, data)
			wantError(t, err, nil)
			wantEqual(t, bytes.Count(data, data[:1]), size)
		}
	})
}

func TestClose(t *testing.T) {
	withPair(t, func(t *testing.T, p pair) {
		waits := []<-chan error{
			blocked(t, func() error { return read(p.ab) }),
			blocked(t, func() error { return read(p.ab) }),
			blocked(t, func() error { return write(p.ab, 2*windowBytes) }),
			blocked(t, func() error { return write(p.ab, 1) }),
		}
		peerWriter := blocked(t, func() error { return write(p.ba, 2*windowBytes) })
		wantError(t, p.ab.Close(), nil)
		for _, wait := range waits {
			wantError(t, <-wait, net.ErrClosed)
		}
		for _, err := range []error{read(p.ab), write(p.ab, 1), p.ab.SetDeadline(time.Time{}), p.ab.Close()} {
			wantError(t, err, net.ErrClosed)
		}
		wantError(t, <-peerWriter, syscall.EPIPE)
		received, err := io.ReadAll(p.ba)
		wantError(t, err, nil)
		wantEqual(t, len(received), windowBytes)

		wantError(t, p.ba.Close(), nil)
		wantEqual(t, len(p.pipes), 0)
	})
}

func TestDeadlines(t *testing.T) {
	withPair(t, func(t *testing.T, p pair) {
		start := time.Now()
		wantError(t, p.ab.SetDeadline(start.Add(time.Second)), nil)
		reader := blocked(t, func() error { return read(p.ab) })
		wantError(t, p.ab.SetReadDeadline(start.Add(time.Minute)), nil)

		count, err := p.ab.Write(make([]byte, windowBytes+1))
		wantError(t, err, os.ErrDeadlineExceeded)
		wantEqual(t, count, windowBytes)
		wantEqual(t, time.Since(start), time.Second)

		err = <-reader
		wantError(t, err, os.ErrDeadlineExceeded)
		wantEqual(t, os.IsTimeout(err), true)
		wantEqual(t, time.Since(start), time.Minute)

		// A deadline in the past interrupts, and clearing it restores the conn.
		wantError(t, p.ab.SetDeadline(time.Time{}), nil)
		reader = blocked(t, func() error { return read(p.ab) })
		wantError(t, p.ab.SetReadDeadline(start), nil)
		wantError(t, <-reader, os.ErrDeadlineExceeded)
		wantError(t, p.ab.SetDeadline(time.Time{}), nil)
		say(t, p.ba, "x")
		hear(t, p.ab, "x")
	})
}

func TestHTTP(t *testing.T) {
	withPair(t, func(t *testing.T, p pair) {
		server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			_, _ = w.Write(body)
		})}
		go func() { _ = server.Serve(p.listener) }()
		defer func() { _ = server.Close() }()
		dials := 0
		client := &http.Client{Transport: &http.Transport{
			DialContext: func(ctx context.Context, _, addr string) (net.Conn, error) {
				dials++
				return p.a.Dial(ctx, addr)
			},
		}}
		defer client.CloseIdleConnections()

		for _, body := range []string{"hello", strings.Repeat("x", 2*windowBytes)} {
			response, err := client.Post("http://b:1/", "text/plain", strings.NewReader(body))
			wantError(t, err, nil)
			echo, err := io.ReadAll(response.Body)
			wantError(t, err, nil)
			wantError(t, response.Body.Close(), nil)
			wantEqual(t, string(echo) == body, true)
		}
		wantEqual(t, dials, 1)
	})
}
