package sim

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

// lag is the latency of every write in a pair.
const lag = time.Millisecond

// A pair is machine a, connected to a listener on machine b.
type pair struct {
	*Network
	a, b     *Node
	listener net.Listener
	ab, ba   net.Conn // a's end and b's end
}

func withPair(t *testing.T, f func(t *testing.T, p pair)) {
	Bubble(t, func(t *testing.T) { f(t, newPair(t, 1)) })
}

func newPair(t *testing.T, seed uint64) pair {
	p := pair{Network: NewNetwork(seed)}
	p.SetLatency(lag, lag)
	p.a, p.b = p.Node("a"), p.Node("b")
	var err error
	p.listener, err = p.b.Listen("b:1")
	wantError(t, err, nil)
	p.ab, err = p.a.Dial(t.Context(), "b:1")
	wantError(t, err, nil)
	p.ba, err = p.listener.Accept()
	wantError(t, err, nil)
	return p
}

func wantError(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}

func wantEqual[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func say(t *testing.T, w io.Writer, text string) {
	t.Helper()
	_, err := io.WriteString(w, text)
	wantError(t, err, nil)
}

func hear(t *testing.T, r io.Reader, text string) {
	t.Helper()
	data := make([]byte, len(text))
	_, err := io.ReadFull(r, data)
	wantError(t, err, nil)
	wantEqual(t, string(data), text)
}

func hearNothing(t *testing.T, c net.Conn) {
	t.Helper()
	wantError(t, c.SetReadDeadline(time.Now().Add(time.Hour)), nil)
	wantError(t, read(c), os.ErrDeadlineExceeded)
	wantError(t, c.SetReadDeadline(time.Time{}), nil)
}

func read(c net.Conn) error {
	_, err := c.Read(make([]byte, 1))
	return err
}

func write(c net.Conn, size int) error {
	_, err := c.Write(make([]byte, size))
	return err
}

func dial(d *Node, addr string) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Hour)
	defer cancel()
	_, err := d.Dial(ctx, addr)
	return err
}

// blocked starts f, checks that it blocks, and returns its future result.
func blocked(t *testing.T, f func() error) <-chan error {
	t.Helper()
	result := make(chan error, 1)
	go func() { result <- f() }()
	synctest.Wait()
	if len(result) > 0 {
		t.Fatalf("did not block, returned %v", <-result)
	}
	return result
}

func TestLatencyFollowsSeed(t *testing.T) {
	Bubble(t, func(t *testing.T) {
		delays := func(seed uint64) (all []time.Duration) {
			p := newPair(t, seed)
			p.SetLatency(lag, 5*lag)
			for range 50 {
				start := time.Now()
				say(t, p.ab, "x")
				hear(t, p.ba, "x")
				all = append(all, time.Since(start))
			}
			return all
		}
		first := delays(1)
		wantEqual(t, slices.Min(first) >= lag && slices.Max(first) <= 5*lag, true)
		wantEqual(t, slices.Equal(first, delays(1)), true)
		wantEqual(t, slices.Equal(first, delays(2)), false)
	})
}

func TestCutHoldsOneDirectionUntilHeal(t *testing.T) {
	withPair(t, func(t *testing.T, p pair) {
		say(t, p.ab, "arrived")
		time.Sleep(lag)
		say(t, p.ab, "in flight,")
		p.Cut("a", "b")
		say(t, p.ab, "held")
		say(t, p.ba, "back")
		hear(t, p.ab, "back")
		wantError(t, p.ab.Close(), nil)
		hear(t, p.ba, "arrived")
		hearNothing(t, p.ba)

		healed := time.Now()
		p.Heal()
		hear(t, p.ba, "in flight,held")
		wantEqual(t, time.Since(healed), lag)
		wantEqual(t, read(p.ba), io.EOF)
	})
}

func TestCutBlocksWriterAtWindow(t *testing.T) {
	withPair(t, func(t *testing.T, p pair) {
		p.Cut("a", "b")
		wantError(t, write(p.ab, windowBytes), nil)
		writer := blocked(t, func() error { return write(p.ab, 1) })
		reader := blocked(t, func() error { return read(p.ba) })
		p.Heal()
		wantError(t, <-reader, nil)
		wantError(t, <-writer, nil)
	})
}

func TestDialHangsWhileCut(t *testing.T) {
	withPair(t, func(t *testing.T, p pair) {
		for _, r := range []route{{"a", "b"}, {"b", "a"}} {
			underWay := blocked(t, func() error { return dial(p.a, "b:1") })
			p.Cut(r.from, r.to)
			wantError(t, <-underWay, context.DeadlineExceeded)
			hanging := blocked(t, func() error { return dial(p.a, "b:1") })
			time.Sleep(time.Minute)
			p.Heal()
			wantError(t, <-hanging, nil)
		}
	})
}

func TestIsolate(t *testing.T) {
	withPair(t, func(t *testing.T, p pair) {
		p.Isolate("b")
		say(t, p.ab, "x")
		say(t, p.ba, "y")
		hearNothing(t, p.ab)
		hearNothing(t, p.ba)
		later := p.Node("c")
		wantError(t, dial(later, "b:1"), context.DeadlineExceeded)
		wantError(t, dial(later, "a:1"), syscall.ECONNREFUSED)
		wantError(t, dial(p.b, "b:1"), nil)
		p.Heal()
		hear(t, p.ba, "x")
		hear(t, p.ab, "y")
	})
}

func TestReset(t *testing.T) {
	withPair(t, func(t *testing.T, p pair) {
		bystander, err := p.Node("c").Dial(t.Context(), "b:1")
		wantError(t, err, nil)
		writer := blocked(t, func() error { return write(p.ab, 2*windowBytes) })
		reader := blocked(t, func() error { return read(p.ba) })
		p.Reset("b", "a")
		for _, err := range []error{<-writer, <-reader, read(p.ab), write(p.ba, 1)} {
			wantError(t, err, syscall.ECONNRESET)
		}
		hearNothing(t, bystander)
		wantError(t, dial(p.a, "b:1"), nil)
	})
}
