package wire

import (
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
)

func TestTheHostDecidesOnTheHello(t *testing.T) {
	withRig(t, ampleBytes, func(t *testing.T, r *rig) {
		member := Hello{Role: RoleMember, Cluster: "c", To: 7, From: 2, Address: "client:1"}
		r.admit = func(hello Hello) (Welcome, error) {
			if hello != member {
				return Welcome{}, kv.ErrInvalid.Withf("an unknown dialer")
			}
			return Welcome{Cluster: "c", Host: 7}, nil
		}
		if _, welcome, err := Dial(t.Context(), r.dial, serverAddress, member); err != nil || welcome != (Welcome{Cluster: "c", Host: 7}) {
			t.Errorf("a member gets %+v, %v", welcome, err)
		}
		if _, err := r.connect(t.Context()); !errors.Is(err, errRefused) || !errors.Is(err, kv.ErrInvalid) || !strings.Contains(err.Error(), "an unknown dialer") {
			t.Errorf("an unknown dialer gets %v", err)
		}
	})
}

var otherFormat = magic + string(rune(version+1)) + "\n"

func TestAcceptTurnsAwayWhatIsNoHello(t *testing.T) {
	opening := func(kind Kind, body Bytes) string { return string(appendFrame(preamble(), kind, 0, body)) }
	for name, test := range map[string]struct {
		sent, answer string
		want         error // nil for any
	}{
		"HTTP":               {"GET / HTTP/1.1\r\n\r\n", wrongPort, errForeign},
		"one wrong byte":     {"\x16", wrongPort, errForeign},
		"another format":     {otherFormat, string(preamble()), ErrOtherFormat},
		"a call":             {opening(KindDo, codec.Marshal(Hello{})), "", errForeign},
		"an unreadable body": {opening(kindHello, Bytes{0xc1}), "", errForeign},
		"a huge hello":       {opening(kindHello, codec.Marshal(Hello{Cluster: strings.Repeat("c", maxHelloBytes)})), "", nil},
		"silence":            {"", "", nil},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, ampleBytes, func(t *testing.T, r *rig) {
				raw, err := r.dial(t.Context(), serverAddress)
				if err != nil {
					t.Fatal(err)
				}
				began := time.Now()
				mustWrite(t, newConn(raw), []byte(test.sent))
				answer, _ := io.ReadAll(raw)
				if err := <-r.ended; string(answer) != test.answer || test.want != nil && !errors.Is(err, test.want) {
					t.Errorf("the answer is %q, and the error %v", answer, err)
				}
				if took := time.Since(began); took > acceptTimeout+time.Second {
					t.Errorf("that took %v", took)
				}
			})
		})
	}
}

func TestDialSaysWhatAnsweredInstead(t *testing.T) {
	for answer, want := range map[string]string{
		"HTTP/1.1 400 Bad Request\r\n\r\n": errForeign.Error(),
		otherFormat:                        "speaks format 2 and this build 1",
		"":                                 "no answer",
	} {
		withRig(t, ampleBytes, func(t *testing.T, r *rig) {
			listener, err := r.server.Listen("server:2")
			if err != nil {
				t.Fatal(err)
			}
			r.running.Go(func() {
				if raw, err := listener.Accept(); err == nil {
					_, _ = io.WriteString(raw, answer)
				}
			})
			if _, _, err := Dial(t.Context(), r.dial, "server:2", Hello{}); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("the answer %q gives %v", answer, err)
			}
		})
	}
}
