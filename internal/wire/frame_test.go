package wire

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"errors"
	"reflect"
	"testing"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// readFrame reads the first frame of input, and checks that skipping it agrees.
func readFrame(t *testing.T, input []byte) (h header, body []byte, err error) {
	const maxBytes = 1 << 16
	reading, skipping := bufio.NewReaderSize(bytes.NewReader(input), 16), bufio.NewReaderSize(bytes.NewReader(input), 16)
	h, err = readHeader(reading, maxBytes)
	if err != nil {
		return h, nil, err
	}
	_, _ = skipping.Discard(HeaderBytes)
	body, err = h.readBody(reading)
	if skipErr := h.skipBody(skipping); (err == nil) != (skipErr == nil) {
		t.Errorf("reading gives %v, but skipping %v", err, skipErr)
	}
	return h, body, err
}

// Hosts and clients of other builds send these bytes.
func TestTheFrameFormatStays(t *testing.T) {
	if got := hex.EncodeToString(appendFrame(preamble(), KindDo, 258, Bytes("hi"))); got != "4341524143414c010a00000002b3c3980b0a000001026869" {
		t.Errorf("got %s", got)
	}
}

func TestEveryFlippedBitIsCaught(t *testing.T) {
	frame := appendFrame(nil, KindDo, 1, Bytes("a body longer than the reader's buffer"))
	for bit := range 8 * len(frame) {
		damaged := append(bytes.Clone(frame), make([]byte, 1<<16)...)
		damaged[bit/8] ^= 1 << (bit % 8)
		if _, _, err := readFrame(t, damaged); err == nil {
			t.Errorf("bit %d does not matter", bit)
		}
	}
}

var (
	sampleRequest = Request{Hops: 2, Op: op.Op{Kind: op.Put, Key: []byte("key"), Value: []byte("value"), ID: op.WriteID{Slot: op.RequestSlot{1}, Sequence: 2}}}
	sampleReply   = Reply{
		Hops: 3, Result: op.Result{Err: op.ErrMisrouted, Version: 4},
		Correction: &Route{Range: kv.Range{Start: []byte("a"), End: []byte("b")}, Hosts: []kv.HostID{1, 1 << 31}, Leader: 1},
	}
)

func TestRequestsAndRepliesSurvive(t *testing.T) {
	var request Request
	if err := request.Decode(sampleRequest.Append(nil)); err != nil || !reflect.DeepEqual(request, sampleRequest) {
		t.Errorf("got %+v, %v", request, err)
	}
	encoded := sampleReply.Append(nil)
	if reply := ReadReply(encoded, nil, 1); !reflect.DeepEqual(reply, sampleReply) {
		t.Errorf("got %+v", reply)
	}
	for size := range encoded {
		if reply := ReadReply(encoded[:size], nil, 1); !errors.Is(reply.Result.Err, kv.ErrOutcomeUnknown) || reply.Correction != nil {
			t.Errorf("the first %d bytes give %+v", size, reply)
		}
	}
	if reply := ReadReply(nil, kv.ErrOverloaded, 2); reply.Hops != 2 || !errors.Is(reply.Result.Err, kv.ErrOverloaded) {
		t.Errorf("a failure gives %+v", reply)
	}
}

func FuzzFrame(f *testing.F) {
	f.Add(appendFrame(nil, KindDo, 1, &sampleRequest))
	f.Add(appendFrame(nil, kindBeat, 0, Bytes(nil)))
	f.Fuzz(func(t *testing.T, input []byte) {
		if h, body, err := readFrame(t, input); err == nil && !bytes.HasPrefix(input, appendFrame(nil, h.kind, h.call, Bytes(body))) {
			t.Errorf("%+v %x was not sent", h, body)
		}
		if h, body, err := readFrame(t, appendFrame(nil, KindDo, 9, Bytes(input))); len(input) <= 1<<16 && (err != nil || h.call != 9 || !bytes.Equal(body, input)) {
			t.Errorf("as a body it comes back as %+v %x, %v", h, body, err)
		}
	})
}

// fuzzBody checks that whatever a host can read, it can forward unchanged.
func fuzzBody[T any, P interface {
	*T
	Appender
	Decode(b []byte) error
}](f *testing.F, sample P) {
	f.Add(sample.Append(nil))
	f.Fuzz(func(t *testing.T, input []byte) {
		first, second := P(new(T)), P(new(T))
		if first.Decode(input) != nil {
			return
		}
		encoded := first.Append(nil)
		if err := second.Decode(encoded); err != nil || !bytes.Equal(second.Append(nil), encoded) {
			t.Errorf("%+v comes back as %+v, %v", first, second, err)
		}
	})
}

func FuzzRequest(f *testing.F) { fuzzBody(f, &sampleRequest) }

func FuzzReply(f *testing.F) { fuzzBody(f, &sampleReply) }
