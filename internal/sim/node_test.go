package sim

import (
	"context"
	"net"
	"syscall"
	"testing"
	"time"
)

func TestListen(t *testing.T) {
	withPair(t, func(t *testing.T, p pair) {
		_, err := p.b.Listen("b:1")
		wantError(t, err, syscall.EADDRINUSE)
		_, err = p.b.Listen("a:2")
		wantError(t, err, syscall.EADDRNOTAVAIL)
		for _, bad := range []string{"b", "b:x", "b:65536"} {
			_, err = p.b.Listen(bad)
			wantEqual(t, err != nil && dial(p.a, bad) != nil, true)
		}
		for range 2 {
			picked, err := p.b.Listen("b:0")
			wantError(t, err, nil)
			wantError(t, dial(p.a, picked.Addr().String()), nil)
		}
		wantEqual(t, p.ab.RemoteAddr().String(), "b:1")
		wantEqual(t, p.ba.RemoteAddr(), p.ab.LocalAddr())
	})
}

func TestListenerClose(t *testing.T) {
	withPair(t, func(t *testing.T, p pair) {
		unaccepted, err := p.a.Dial(t.Context(), "b:1")
		wantError(t, err, nil)
		wantError(t, p.listener.Close(), nil)
		wantError(t, read(unaccepted), syscall.ECONNRESET)
		say(t, p.ab, "still open")
		hear(t, p.ba, "still open")

		start := time.Now()
		wantError(t, dial(p.a, "b:1"), syscall.ECONNREFUSED)
		wantEqual(t, time.Since(start), 2*lag)

		_, err = p.b.Listen("b:1")
		wantError(t, err, nil)
		wantError(t, p.listener.Close(), net.ErrClosed)
		wantError(t, dial(p.a, "b:1"), nil)
	})
}

func TestDeathStopsTheProcessAtOnce(t *testing.T) {
	for name, die := range map[string]func(p pair){
		"kill":      func(p pair) { p.b.Kill() },
		"power off": func(p pair) { p.b.PowerOff() },
		"replace":   func(p pair) { p.Node("b") },
	} {
		t.Run(name, func(t *testing.T) {
			withPair(t, func(t *testing.T, p pair) {
				waits := []<-chan error{
					blocked(t, func() error { return read(p.ba) }),
					blocked(t, func() error { return write(p.ba, 2*windowBytes) }),
					blocked(t, func() error { return dial(p.b, "a:1") }),
					blocked(t, func() error { _, err := p.listener.Accept(); return err }),
				}
				start := time.Now()
				die(p)
				for _, wait := range waits {
					wantError(t, <-wait, net.ErrClosed)
				}
				_, err := p.b.Listen("b:2")
				wantError(t, err, net.ErrClosed)
				wantError(t, dial(p.b, "a:1"), net.ErrClosed)
				wantError(t, write(p.ba, 1), net.ErrClosed)
				wantEqual(t, time.Since(start), 0)
			})
		})
	}
}

func TestKillResetsPeersAfterTheirBytes(t *testing.T) {
	withPair(t, func(t *testing.T, p pair) {
		writer := blocked(t, func() error { return write(p.ab, 2*windowBytes) })
		say(t, p.ba, "last words")
		p.b.Kill()
		wantError(t, p.ba.Close(), nil)
		wantError(t, <-writer, syscall.ECONNRESET)
		hear(t, p.ab, "last words")
		wantError(t, read(p.ab), syscall.ECONNRESET)
		wantError(t, dial(p.a, "b:1"), syscall.ECONNREFUSED)
	})
}

func TestKillIsUnheardAcrossCut(t *testing.T) {
	withPair(t, func(t *testing.T, p pair) {
		p.Cut("b", "a")
		p.b.Kill()
		hearNothing(t, p.ab)
		p.Heal()
		wantError(t, read(p.ab), syscall.ECONNRESET)
	})
}

func TestPowerOffIsSilentUntilNextIncarnation(t *testing.T) {
	withPair(t, func(t *testing.T, p pair) {
		say(t, p.ba, "last words")
		p.b.PowerOff()
		p.b.Kill()
		wantError(t, p.ba.Close(), nil)
		hear(t, p.ab, "last words")
		say(t, p.ab, "anyone?")
		hearNothing(t, p.ab)
		wantError(t, dial(p.a, "b:1"), context.DeadlineExceeded)

		reader := blocked(t, func() error { return read(p.ab) })
		dialer := blocked(t, func() error { return dial(p.a, "b:1") })
		_, err := p.Node("b").Listen("b:1")
		wantError(t, err, nil)
		wantError(t, <-reader, syscall.ECONNRESET)
		wantError(t, <-dialer, nil)

		// The old incarnation's shutdown leaves the new one alone.
		wantError(t, p.listener.Close(), nil)
		p.b.PowerOff()
		wantError(t, dial(p.a, "b:1"), nil)
	})
}
