package wire

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/kv"
)

func TestPipelinedRepliesMatchTheirCalls(t *testing.T) {
	withRig(t, ampleBytes, func(t *testing.T, r *rig) {
		r.handle = func(call *Call) { time.AfterFunc(rand.N(time.Second), func() { echo(call) }) }
		c, began := r.caller(), time.Now()
		var callers sync.WaitGroup
		for i := range 2000 {
			callers.Go(func() {
				want := fmt.Appendf(nil, "%*d", i*7, i)
				if got, err := c.Call(t.Context(), KindDo, Bytes(want)); err != nil || !bytes.Equal(got, want) {
					t.Errorf("call %d gets %q, %v", i, bytes.TrimSpace(got), err)
				}
			})
		}
		callers.Wait()
		if took := time.Since(began); took > 2*time.Second || r.dials.Load() != 1 {
			t.Errorf("the calls took %v and %d connections", took, r.dials.Load())
		}
	})
}

func TestACallThatWasNeverSentIsUnavailable(t *testing.T) {
	for name, prevent := range map[string]func(*rig, *Caller){
		"nothing listens":      func(r *rig, _ *Caller) { r.server.Kill() },
		"the dial hangs":       func(r *rig, _ *Caller) { r.network.Isolate("server") },
		"the caller is closed": func(_ *rig, c *Caller) { c.Close() },
		"the host refuses": func(r *rig, _ *Caller) {
			r.admit = func(Hello) (Welcome, error) { return Welcome{}, errors.New("no") }
		},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, ampleBytes, func(t *testing.T, r *rig) {
				c := r.caller()
				prevent(r, c)
				wantOutcome(t, start(c, KindDo, nil), kv.ErrUnavailable)
				r.network.Heal()
				pass(time.Minute)
				if r.handled.Load() != 0 {
					t.Error("the call arrived after all")
				}
			})
		})
	}
}

func TestACallThatMayHaveArrivedHasAnUnknownOutcome(t *testing.T) {
	for name, test := range map[string]struct {
		lose   func(*rig, *Caller)
		within time.Duration
	}{
		"the server dies":        {func(r *rig, _ *Caller) { r.server.Kill() }, time.Millisecond},
		"the connection breaks":  {func(r *rig, _ *Caller) { r.network.Reset("client", "server") }, time.Millisecond},
		"the caller is closed":   {func(_ *rig, c *Caller) { c.Close() }, time.Millisecond},
		"the server loses power": {func(r *rig, _ *Caller) { r.server.PowerOff() }, 2 * time.Second},
		"replies are cut off":    {func(r *rig, _ *Caller) { r.network.Cut("server", "client") }, 2 * time.Second},
		"no answer ever comes":   {func(*rig, *Caller) {}, callTimeout + time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, ampleBytes, func(t *testing.T, r *rig) {
				held, c := r.holdCalls(), r.caller()
				outcome := start(c, KindDo, nil)
				defer echo(<-held)
				began := time.Now()
				test.lose(r, c)
				wantOutcome(t, outcome, kv.ErrOutcomeUnknown)
				if took := time.Since(began); took >= test.within {
					t.Errorf("that took %v", took)
				}
			})
		})
	}
}

func TestALateReplyToACancelledCallHarmsNoOther(t *testing.T) {
	withRig(t, ampleBytes, func(t *testing.T, r *rig) {
		held, c := r.holdCalls(), r.caller()
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := c.Call(ctx, KindDo, Bytes("late")); err == nil || !err.Is(kv.ErrOutcomeUnknown) {
			t.Errorf("the cancelled call gives %v", err)
		}
		echo(<-held)
		if got, err := c.Call(t.Context(), KindPing, Bytes("next")); err != nil || string(got) != "next" {
			t.Errorf("the next call gets %q, %v", got, err)
		}
	})
}

func TestSilenceCountsOnlyWhileACallIsOpen(t *testing.T) {
	withRig(t, ampleBytes, func(t *testing.T, r *rig) {
		c := r.caller()
		wantOutcome(t, ping(c), nil)
		pass(time.Hour)
		wantOutcome(t, ping(c), nil)
		pass(time.Hour)
		if r.dials.Load() != 1 || !c.Usable() {
			t.Error("an idle connection was dropped")
		}

		// New calls are no sign of life, however many there are.
		r.network.Isolate("server")
		first := ping(c)
		for range 19 {
			pass(100 * time.Millisecond)
			ping(c)
		}
		if len(first) == 0 || c.Usable() {
			t.Error("a silent connection is still in use after 1.9 s")
		}
	})
}

func TestASlowHandlerIsNotTakenForDead(t *testing.T) {
	withRig(t, ampleBytes, func(t *testing.T, r *rig) {
		r.handle = func(call *Call) { time.AfterFunc(callTimeout-time.Second, func() { echo(call) }) }
		wantOutcome(t, ping(r.caller()), nil)
	})
}

// thin carries about 640 KiB a second each way.
type thin struct{ net.Conn }

const thinBytes, thinPause = 64 << 10, 100 * time.Millisecond

func (c thin) Read(b []byte) (int, error) {
	time.Sleep(thinPause)
	return c.Conn.Read(b[:min(len(b), thinBytes)])
}

func (c thin) Write(b []byte) (written int, err error) {
	for n := 0; written < len(b) && err == nil; written += n {
		time.Sleep(thinPause)
		n, err = c.Conn.Write(b[written:min(len(b), written+thinBytes)])
	}
	return written, err
}

func TestASlowLargeFrameIsNotTakenForDead(t *testing.T) {
	withRig(t, ampleBytes, func(t *testing.T, r *rig) {
		r.wrap = func(c net.Conn) net.Conn { return thin{c} }
		began := time.Now()
		wantOutcome(t, start(r.caller(), KindDo, make([]byte, 4<<20)), nil)
		if took := time.Since(began); took < 10*time.Second {
			t.Errorf("the link is too fast to show anything: %v", took)
		}
	})
}

func TestRedialIsPacedAndFindsARestartedServer(t *testing.T) {
	withRig(t, ampleBytes, func(t *testing.T, r *rig) {
		c := r.caller()
		wantOutcome(t, ping(c), nil)
		r.server.Kill()
		pass(time.Millisecond)
		for began := time.Now(); time.Since(began) < 10*redialAfter; pass(time.Millisecond) {
			wantOutcome(t, ping(c), kv.ErrUnavailable)
		}
		if dials := r.dials.Load(); dials < 5 || dials > 11 || c.Usable() {
			t.Errorf("%d dials, and Usable is %v", dials, c.Usable())
		}

		r.startServer()
		pass(2 * redialAfter)
		c.Usable() // asking is what makes it dial
		pass(redialAfter)
		if !c.Usable() {
			t.Error("the caller has not found the server again")
		}
		wantOutcome(t, ping(c), nil)
	})
}

func TestACallerQueuesOnlySoMuch(t *testing.T) {
	withRig(t, ampleBytes, func(t *testing.T, r *rig) {
		c := r.caller()
		wantOutcome(t, ping(c), nil)
		r.network.Cut("client", "server")
		piece, queued := make(Bytes, 4<<20), 0
		for ; c.Send(KindRaft, piece); queued += len(piece) {
			if queued > maxQueuedBytes {
				t.Fatalf("%d bytes are queued", queued)
			}
		}
		wantOutcome(t, ping(c), kv.ErrOverloaded)
		r.network.Heal()
		pass(time.Second)
		wantOutcome(t, ping(c), nil)
		if got, want := int(r.handled.Load()), 2+queued/len(piece); got != want {
			t.Errorf("%d frames arrived, want %d", got, want)
		}
	})
}

func TestMethodsCarryRepliesAndCodes(t *testing.T) {
	withRig(t, ampleBytes, func(t *testing.T, r *rig) {
		handlers := Handlers{}
		FindSchema.Handle(handlers, func(_ context.Context, q SchemaQuery) (SchemaRef, error) {
			switch q.Name {
			case "missing":
				return SchemaRef{}, fmt.Errorf("look: %w", kv.ErrNoSchema)
			case "broken":
				return SchemaRef{}, errors.New("no code")
			}
			return SchemaRef{Prefix: 42}, nil
		})
		r.handle = func(call *Call) { handlers[call.Kind](t.Context(), call) }
		c := r.caller()
		if ref, err := FindSchema.Call(t.Context(), c, SchemaQuery{Name: "s"}); err != nil || ref.Prefix != 42 {
			t.Errorf("got %v, %v", ref, err)
		}
		for name, want := range map[string]error{"missing": kv.ErrNoSchema, "broken": kv.ErrOutcomeUnknown} {
			if _, err := FindSchema.Call(t.Context(), c, SchemaQuery{Name: name}); !errors.Is(err, want) {
				t.Errorf("%s gives %#v", name, err)
			}
		}
		wantOutcome(t, start(c, KindFindSchema, []byte{0xc1}), kv.ErrInvalid)
	})
}
