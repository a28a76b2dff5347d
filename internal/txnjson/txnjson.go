// Package txnjson reads a transaction in the JSON that the command and the HTTP route take.
// It is part of the server and no API.
//
// It is strict, as a misspelt condition would let a write through: a name that is unknown or
// repeated, or text that is not Unicode, is an error.
package txnjson

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/userinput"
	"github.com/caracal-kv/caracal/kv"
)

// MaxBytes leaves room for the largest transaction in base64.
const MaxBytes = 24 << 20

// CheckSize refuses a text that is too long.
func CheckSize(bytes int64) error {
	if bytes > MaxBytes {
		return kv.ErrTooLarge.Withf("a transaction has at most 24 MiB of JSON, with 16 MiB of keys and values: divide it")
	}
	return nil
}

type document struct {
	If   list[condition] `json:"if"`
	Then list[operation] `json:"then"`
	Else list[operation] `json:"else"`
}

// list stops at the limit, as a short text can have very many items.
type list[T any] []T

func (l *list[T]) UnmarshalJSONFrom(in *jsontext.Decoder) error {
	if in.PeekKind() != '[' {
		return json.UnmarshalDecode(in, (*[]T)(l))
	}
	_, err := in.ReadToken()
	for err == nil && in.PeekKind() != ']' {
		*l = append(*l, *new(T))
		if len(*l) > kv.MaxTxnOps {
			return op.ErrTxnTooLarge
		}
		err = json.UnmarshalDecode(in, &(*l)[len(*l)-1])
	}
	if err == nil {
		_, err = in.ReadToken()
	}
	return err
}

// timesAsTyped reads more forms of a time than RFC 3339 has.
var timesAsTyped = json.WithUnmarshalers(json.UnmarshalFromFunc(func(in *jsontext.Decoder, t *time.Time) error {
	var text string
	err := json.UnmarshalDecode(in, &text)
	if err != nil {
		return err
	}
	*t, err = userinput.Time(text)
	return err
}))

// Parse reads a transaction, in UTF-8 or as a byte order mark says.
func Parse(text []byte) (txn kv.Txn, _ error) {
	if err := CheckSize(int64(len(text))); err != nil {
		return txn, err
	}
	if len(text) > 0 && text[0] >= 0xef {
		text, _, _ = transform.Bytes(unicode.BOMOverride(transform.Nop), text) // what it leaves out makes the JSON invalid
	}
	var d *document
	if err := json.Unmarshal(text, &d, json.RejectUnknownMembers(true), timesAsTyped); err != nil || d == nil {
		return txn, explain(text, err)
	}
	for i := range d.If {
		conditions, err := d.If[i].conditions()
		txn.If = append(txn.If, conditions...)
		if err != nil {
			return txn, wrong(fmt.Sprint("at /if/", i), err.Error())
		}
	}
	var thenErr, elseErr error
	txn.Then, thenErr = operations("then", d.Then)
	txn.Else, elseErr = operations("else", d.Else)
	return txn, cmp.Or(thenErr, elseErr)
}

func wrong(where, what string) error {
	return kv.ErrInvalid.Withf("the transaction is wrong %s: %s", where, what)
}

// wanted says what each field takes.
var wanted = map[string]string{
	"if": "a list", "then": "a list", "else": "a list", "op": "a string", "key": "a string", "value": "a string, even for a number",
	"key_base64": "padded base64", "value_base64": "padded base64", "version": `a decimal string, such as "17"`, "absent": "true or false",
	"ttl": `a duration, such as "30s"`, "expires": `a time with its zone, such as "2030-01-31T12:00:00Z"`,
}

func explain(text []byte, err error) error {
	line := func(offset int64) int { return 1 + bytes.Count(text[:min(offset, int64(len(text)))], []byte("\n")) }
	syntax, malformed := errors.AsType[*jsontext.SyntacticError](err)
	meaning, misplaced := errors.AsType[*json.SemanticError](err)
	inField := misplaced && meaning.JSONPointer != ""
	switch {
	case errors.Is(err, kv.ErrTooLarge):
		return op.ErrTxnTooLarge
	case len(bytes.TrimSpace(text)) == 0 || !malformed && !inField:
		return kv.ErrInvalid.Withf(`there is no transaction: give one object such as {"then": [{"op": "get", "key": "a"}]}`)
	case errors.Is(err, io.ErrUnexpectedEOF):
		return wrong("at its end", "the JSON is cut short")
	case malformed:
		return wrong(fmt.Sprint("in line ", line(syntax.ByteOffset)), fmt.Sprintf("%.200v: give one JSON object in UTF-8, with other bytes in key_base64 or value_base64", syntax.Err))
	}
	where := fmt.Sprintf("in line %d, at %.80s", line(meaning.ByteOffset), meaning.JSONPointer)
	if errors.Is(err, json.ErrUnknownName) {
		return wrong(where, `unknown field; a transaction has "if", "then" and "else"; `+
			`a condition has "key" with "version", "value" or "absent"; `+
			`an operation has "op", "key", "value", "by", "ttl" and "expires"`)
	}
	if errors.Is(err, userinput.ErrNoZone) {
		return wrong(where, userinput.ErrNoZone.Error())
	}
	return wrong(where, "expected "+cmp.Or(wanted[meaning.JSONPointer.LastToken()], "an object"))
}

type pair struct {
	Key         *string `json:"key"`
	KeyBase64   *[]byte `json:"key_base64"`
	Value       *string `json:"value"`
	ValueBase64 *[]byte `json:"value_base64"`
}

// read returns nil for a value that is not given.
func (p *pair) read() (key, value []byte, _ error) {
	key = either(p.Key, p.KeyBase64)
	value = either(p.Value, p.ValueBase64)
	keyTwice := p.Key != nil && p.KeyBase64 != nil
	valueTwice := p.Value != nil && p.ValueBase64 != nil
	switch {
	case key == nil:
		return nil, nil, errors.New(`"key" is missing`)
	case keyTwice || valueTwice:
		return nil, nil, errors.New("give a key or a value as text or in base64, not both")
	default:
		return key, value, nil
	}
}

func either(text *string, binary *[]byte) []byte {
	switch {
	case text != nil:
		return append([]byte{}, *text...)
	case binary != nil:
		return append([]byte{}, *binary...)
	default:
		return nil
	}
}

type condition struct {
	pair
	Version *kv.Version `json:"version"`
	Absent  *bool       `json:"absent"`
}

func (c *condition) conditions() (all []kv.Condition, _ error) {
	key, value, err := c.read()
	if value != nil {
		all = append(all, kv.ValueIs(key, value))
	}
	if c.Version != nil {
		all = append(all, kv.VersionIs(key, *c.Version))
	}
	switch {
	case err != nil:
		return nil, err
	case c.Version != nil && *c.Version == 0:
		return nil, errors.New(`no record has version 0: use "absent": true`)
	case c.Absent == nil && len(all) == 0:
		return nil, errors.New(`a condition needs "version", "value" or "absent"`)
	case c.Absent == nil:
		return all, nil
	case !*c.Absent:
		return append(all, kv.Present(key)), nil
	case len(all) > 0:
		return nil, errors.New(`a key that is absent has no "version" or "value": leave one out`)
	default:
		return []kv.Condition{kv.Absent(key)}, nil
	}
}

type operation struct {
	Op string `json:"op"`
	pair
	// By is raw, as null, which JavaScript writes for NaN, must not count as left out.
	By      jsontext.Value `json:"by"`
	TTL     *string        `json:"ttl"`
	Expires *time.Time     `json:"expires"`
}

var kinds = map[string]kv.OpKind{"get": kv.OpGet, "put": kv.OpPut, "delete": kv.OpDelete, "incr": kv.OpIncr}

func operations(branch string, given []operation) (all []kv.Op, _ error) {
	for i := range given {
		o, err := given[i].op()
		all = append(all, o)
		if err != nil {
			return nil, wrong(fmt.Sprintf("at /%s/%d", branch, i), err.Error())
		}
	}
	return all, nil
}

func (j *operation) op() (o kv.Op, err error) {
	o.Kind = kinds[j.Op]
	o.Key, o.Value, err = j.read()
	switch {
	case o.Kind == 0:
		return o, fmt.Errorf(`"op" cannot be %.80q: use get, put, delete or incr`, j.Op)
	case err != nil:
		return o, err
	case (o.Kind == kv.OpPut) != (o.Value != nil):
		return o, errors.New(`a put needs "value", and no other operation takes it`)
	case o.Kind != kv.OpIncr && j.By != nil:
		return o, errors.New(`only an incr takes "by": leave it out`)
	case o.Kind == kv.OpIncr:
		// A string keeps all 64 bits in JavaScript, and Python writes 2.0.
		text := strings.TrimSuffix(strings.Trim(cmp.Or(string(j.By), "1"), `"`), ".0")
		o.By, err = strconv.ParseInt(text, 10, 64)
		if err != nil {
			return o, errors.New(`"by" must be a 64-bit integer`)
		}
	}
	if j.Expires != nil {
		o.Expires = *j.Expires
		if op.Nanos(o.Expires) <= 0 {
			return o, errors.New(`"expires" must lie between the years 1970 and 2262`)
		}
	}
	if j.TTL != nil {
		o.TTL, err = time.ParseDuration(*j.TTL)
		if err != nil || o.TTL <= 0 {
			return o, fmt.Errorf(`"ttl" cannot be %.80q: give a duration above zero, such as 30s or 12h`, *j.TTL)
		}
	}
	return o, nil
}
