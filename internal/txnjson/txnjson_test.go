package txnjson_test

import (
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/caracal-kv/caracal/internal/txnjson"
	"github.com/caracal-kv/caracal/kv"
)

const sample = `{"if":   [{"key": "a", "version": "17"}, {"key": "é", "value": ""}, {"key": "", "absent": true}, {"key_base64": "/w==", "absent": false}],\r
 "then": [{"op": "put", "key": "a", "value_base64": "AP8=", "ttl": "30s"}, {"op": "delete", "key": "b"},
          {"op": "incr", "key": "n", "by": "-9007199254740993"}, {"op": "incr", "key": "n", "by": 2.0}, {"op": "incr", "key": "n", "expires": "2030-01-31T12:00:00Z"}],
 "else": [{"op": "get", "key": "\ud83d\ude00"}]}`

func TestEveryFormIsRead(t *testing.T) {
	a, n := []byte("a"), []byte("n")
	want := kv.Txn{
		If: []kv.Condition{kv.VersionIs(a, 17), kv.ValueIs([]byte("é"), []byte{}), kv.Absent([]byte{}), kv.Present([]byte{0xff})},
		Then: []kv.Op{
			{Kind: kv.OpPut, Key: a, Value: []byte{0, 0xff}, TTL: 30 * time.Second}, kv.Delete([]byte("b")), kv.Incr(n, -9007199254740993), kv.Incr(n, 2),
			{Kind: kv.OpIncr, Key: n, By: 1, Expires: time.Date(2030, 1, 31, 12, 0, 0, 0, time.UTC)},
		},
		Else: []kv.Op{kv.Get([]byte("😀"))},
	}
	plain := strings.ReplaceAll(sample, `\r`, "\r")
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(plain)
	for _, text := range []string{plain, "\ufeff" + plain, wide} {
		if got, err := txnjson.Parse([]byte(text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%.20q is read as %+v, %v", text, got, err)
		}
	}
}

var mistakes = map[string]string{
	``:                                       "there is no transaction",
	`null`:                                   "there is no transaction",
	`[]`:                                     "there is no transaction",
	`{"then": [`:                             "cut short",
	"{}\n{}":                                 "in line 2",
	`{"If": []}`:                             "at /If: unknown field",
	`{"if": [], "if": []}`:                   "duplicate",
	`{"if": {}}`:                             "at /if: expected a list",
	`{"if": [7]}`:                            "at /if/0: expected an object",
	`{"if": [null]}`:                         `at /if/0: "key" is missing`,
	`{"if": [{"key": "a"}]}`:                 "at /if/0: a condition needs",
	`{"if": [{"key": "\ud800"}]}`:            "UTF-8",
	"{\"if\": [{\"key\": \"\xe9\"}]}":        "UTF-8",
	`{"if": [{"key": "a", "version": 17}]}`:  "at /if/0/version: expected a decimal string",
	`{"if": [{"key": "a", "version": "x"}]}`: "at /if/0/version: expected a decimal string",
	`{"if": [{"key": "a", "version": "0"}]}`: "absent",
	`{"if": [{"key": "a", "vers": "1", "absent": false}]}`:                      "at /if/0/vers: unknown field",
	`{"if": [{"key": "a", "value": "", "absent": true}]}`:                       "leave one out",
	`{"then": [{"op": "set", "key": "a"}]}`:                                     `at /then/0: "op" cannot be`,
	`{"else": [{"op": "put", "key": "a"}]}`:                                     "at /else/0: a put needs",
	`{"then": [{"op": "incr", "key": "a", "value": "5"}]}`:                      "no other operation takes it",
	`{"then": [{"op": "put", "key": "a", "value": 5}]}`:                         "expected a string",
	`{"then": [{"op": "get", "key": "a", "key_base64": "YQ=="}]}`:               "not both",
	`{"then": [{"op": "get", "key_base64": "?"}]}`:                              "base64",
	`{"then": [{"op": "get", "key": "a", "by": 1}]}`:                            "only an incr",
	`{"then": [{"op": "incr", "key": "a", "by": null}]}`:                        `"by" must be a 64-bit integer`,
	`{"then": [{"op": "incr", "key": "a", "by": 1.5}]}`:                         `"by" must be a 64-bit integer`,
	`{"then": [{"op": "incr", "key": "a", "by": 9223372036854775808}]}`:         `"by" must be a 64-bit integer`,
	`{"then": [{"op": "incr", "key": "a", "ttl": "0s"}]}`:                       "above zero",
	`{"then": [{"op": "incr", "key": "a", "expires": "0001-01-01T00:00:00Z"}]}`: "1970",
}

func TestAMistakeIsNamed(t *testing.T) {
	for text, want := range mistakes {
		if _, err := txnjson.Parse([]byte(text)); !errors.Is(err, kv.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v, want %q", text, err, want)
		}
	}
}

func TestTooMuchIsRefused(t *testing.T) {
	for _, text := range []string{`{"then": [` + strings.Repeat("{},", 1<<20), strings.Repeat(" ", txnjson.MaxBytes) + "{}"} {
		if _, err := txnjson.Parse([]byte(text)); !errors.Is(err, kv.ErrTooLarge) {
			t.Errorf("%d bytes give %v", len(text), err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for text := range mistakes {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		if _, err := txnjson.Parse(text); err != nil && (!errors.Is(err, kv.ErrInvalid) && !errors.Is(err, kv.ErrTooLarge) || len(err.Error()) > 1000) {
			t.Errorf("the error is %v", err)
		}
	})
}

func TestExpiriesAsDatabasesWriteThem(t *testing.T) {
	parse := func(expires string) (kv.Txn, error) {
		return txnjson.Parse([]byte(`{"then": [{"op": "put", "key": "k", "value": "v", "expires": "` + expires + `"}]}`))
	}
	for _, text := range []string{"2030-01-31 12:00:00Z", "2030-01-31T13:00:00+0100"} {
		txn, err := parse(text)
		if err != nil || !txn.Then[0].Expires.Equal(time.Date(2030, 1, 31, 12, 0, 0, 0, time.UTC)) {
			t.Errorf("%s is read as %+v, %v", text, txn, err)
		}
	}
	_, err := parse("2030-01-31 12:00:00")
	if !errors.Is(err, kv.ErrInvalid) || !strings.Contains(err.Error(), "it has no zone") {
		t.Errorf("a time with no zone gives %v", err)
	}
}
