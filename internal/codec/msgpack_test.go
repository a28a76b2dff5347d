package codec_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"reflect"
	"runtime"
	"testing"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/internal/codec"
)

type message struct {
	Name  string
	Nonce [4]byte
	Keys  [][]byte
	Items []fields
	Inner *fields
}

func TestMessagesSurviveAndNoPrefixOfThemDoes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.Make[message]().Draw(t, "message")
		encoded := codec.Marshal(want)
		if got, err := codec.Unmarshal[message](encoded); err != nil || !bytes.Equal(codec.Marshal(got), encoded) {
			t.Fatalf("got %+v, %v", got, err)
		}
		size := rapid.IntRange(0, len(encoded)-1).Draw(t, "size")
		if _, err := codec.Unmarshal[message](encoded[:size]); !errors.Is(err, codec.ErrMalformed) {
			t.Fatalf("the first %d of %d bytes give %v", size, len(encoded), err)
		}
	})
}

func TestAMessageCanGainFields(t *testing.T) {
	type older struct{ Name string }
	newer := message{Name: "n", Items: []fields{{Uint: 1}}, Inner: &fields{}}
	if got, err := codec.Unmarshal[older](codec.Marshal(newer)); err != nil || got.Name != "n" {
		t.Errorf("an older reader gets %+v, %v", got, err)
	}
	if got, err := codec.Unmarshal[message](codec.Marshal(older{"o"})); err != nil || !reflect.DeepEqual(got, message{Name: "o"}) {
		t.Errorf("a newer reader gets %+v, %v", got, err)
	}
}

// withField returns a message of one field, whose value is already encoded.
func withField(name string, value ...byte) []byte {
	return append(append([]byte{0x81, 0xa0 | byte(len(name))}, name...), value...)
}

func TestBadShapesAreRefusedBeforeTheyCostMemory(t *testing.T) {
	const nils = 1<<20 + 1
	flood := append(binary.BigEndian.AppendUint32([]byte{0xdd}, nils), bytes.Repeat([]byte{0xc0}, nils)...)
	for name, input := range map[string][]byte{
		"nothing":                   nil,
		"a string that lies":        withField("Name", 0xdb, 0x7f, 0xff, 0xff, 0xff, 'x'),
		"bytes that lie":            withField("Keys", 0x91, 0xc6, 0xff, 0xff, 0xff, 0xff),
		"a list that lies":          withField("Items", 0xdd, 0x7f, 0xff, 0xff, 0xff, 0xc0),
		"a map that lies":           {0xdf, 0xff, 0xff, 0xff, 0xff},
		"an extension that lies":    withField("Unknown", 0xc9, 0x7f, 0xff, 0xff, 0xff, 1),
		"a struct for every byte":   withField("Items", flood...),
		"deep lists":                withField("Unknown", append(bytes.Repeat([]byte{0x91}, 1<<19), 0)...),
		"deep maps":                 append(bytes.Repeat(withField("x"), 1<<18), 0),
		"an array over its length":  withField("Nonce", 0xc4, 5, 1, 2, 3, 4, 5),
		"a field of the wrong type": withField("Items", 1),
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := codec.Unmarshal[message](input)
		runtime.ReadMemStats(&after)
		if spent := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, codec.ErrMalformed) || spent > 1<<20 {
			t.Errorf("%s gives %v, and allocates %d bytes", name, err, spent)
		}
	}
}

func TestModestNestingIsRead(t *testing.T) {
	input := withField("Unknown", append(bytes.Repeat([]byte{0x91}, 10), 0)...)
	if _, err := codec.Unmarshal[message](input); err != nil {
		t.Error(err)
	}
}

func FuzzUnmarshal(f *testing.F) {
	f.Add(codec.Marshal(message{Name: "n", Keys: [][]byte{{1}}, Items: []fields{{Int: -1}}, Inner: &fields{}}))
	f.Add(withField("Items", 0xdd, 0x7f, 0xff, 0xff, 0xff))
	f.Fuzz(func(t *testing.T, input []byte) {
		first, err := codec.Unmarshal[message](input)
		if err != nil {
			if !errors.Is(err, codec.ErrMalformed) {
				t.Error(err)
			}
			return
		}
		encoded := codec.Marshal(first)
		if second, err := codec.Unmarshal[message](encoded); err != nil || !bytes.Equal(codec.Marshal(second), encoded) {
			t.Errorf("%+v comes back as %+v, %v", first, second, err)
		}
	})
}
