package wire

import (
	"encoding/hex"
	"reflect"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// These are the bytes of format 1, which programs that have been built go on sending and reading.
const (
	releasedPreamble = "4341524143414c010a"
	releasedRequest  = "00000033f186febb0a0000000c010203ff1f036b657903656e640576616c7565070000000000000000000000000000080914050802060b07636f6e746578740a"
	releasedReply    = "0000002b88ec00aa020000000c0405ff0104636f64650474657874060d01016b017601040172016408016301017306010161017a0b02090a"
	releasedItem     = "0000001c036b657901040104746573740102047468656e000400010400050008"
)

func TestWhatIsLaidOutByHandKeepsItsBytes(t *testing.T) {
	request := Request{Hops: 1, Token: 2, Op: op.Op{
		Kind: op.Put, Key: []byte("key"), End: []byte("end"), Value: []byte("value"), Number: -3, Expiry: op.Expiry{TTL: 4, Expires: 5},
		Condition: op.IfVersion, Version: 6, Reverse: true, KeysOnly: true, Latest: true,
		ID: op.WriteID{Slot: op.RequestSlot{7, 15: 8}, Sequence: 9, FirstTry: 10}, After: 11, Context: []byte("context"),
	}}
	record := kv.Record{
		Key: []byte("k"), Value: []byte("v"), Version: 1, Expires: time.Unix(0, 2),
		Siblings: []kv.Sibling{{Value: []byte("s"), Expires: time.Unix(0, 3)}}, Context: []byte("c"),
	}
	reply := Reply{
		Hops: 4, Joined: 5,
		Result: op.Result{
			Err: &kv.Error{Code: "code", Message: "text"}, Version: 6, Number: -7, Records: []kv.Record{record}, Resume: []byte("r"), Data: []byte("d"), Seen: 8,
		},
		Correction: &Route{Range: kv.Range{Start: []byte("a"), End: []byte("z")}, Hosts: []kv.HostID{9, 10}, Leader: 11},
	}
	item := op.Item{
		Key: []byte("key"), Tests: []op.Test{{Kind: kv.CondValue, Version: 1, Value: []byte("test")}},
		Steps: [2][]op.Step{{{Kind: kv.OpPut, Value: []byte("then"), Expiry: op.Expiry{TTL: 2}}}, {{Kind: kv.OpIncr, By: -3, Expiry: op.Expiry{Expires: 4}}}},
	}
	for _, format := range []struct {
		name, released string
		now            []byte
	}{
		{"the preamble", releasedPreamble, preamble()},
		{"a request", releasedRequest, appendFrame(nil, KindDo, 12, &request)},
		{"a reply", releasedReply, appendFrame(nil, kindReply, 12, &reply)},
		{"an item", releasedItem, item.Append(nil)},
	} {
		if got := hex.EncodeToString(format.now); got != format.released {
			t.Errorf("%s is %s", format.name, got)
		}
	}

	var readRequest Request
	var readReply Reply
	if err := readRequest.Decode(bodyOf(t, releasedRequest)); err != nil || !reflect.DeepEqual(readRequest, request) {
		t.Errorf("the request reads as %+v, %v", readRequest, err)
	}
	if err := readReply.Decode(bodyOf(t, releasedReply)); err != nil || !reflect.DeepEqual(readReply, reply) {
		t.Errorf("the reply reads as %+v, %v", readReply, err)
	}
}

func bodyOf(t *testing.T, frame string) []byte {
	b, err := hex.DecodeString(frame)
	if err != nil {
		t.Fatal(err)
	}
	return b[HeaderBytes:]
}
