package rows

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/caracal-kv/caracal/internal/userinput"
	"github.com/caracal-kv/caracal/kv"
)

// maxJSONLineBytes has room for the largest value with every byte escaped in six.
const maxJSONLineBytes = 64 << 20

var lastExpiry = time.Unix(0, math.MaxInt64)

// recordJSON is what kv.Record writes. That reads too kindly for a file that people edit: it
// takes a misspelt "value" for an empty one, and replaces what is not Unicode.
type recordJSON struct {
	Key       *string `json:"key"`
	KeyBase64 *[]byte `json:"key_base64"`
	valueJSON
	Siblings siblingsJSON `json:"siblings"`
	// These mean something only where the record came from.
	Version jsontext.Value `json:"version"`
	Context jsontext.Value `json:"context"`
}

type valueJSON struct {
	Value       *string `json:"value"`
	ValueBase64 *[]byte `json:"value_base64"`
	Expires     *string `json:"expires"`
}

// siblingsJSON stops at a limit, as a short text can have very many items. Replicas that have
// been apart may each have taken as many values as a write allows.
type siblingsJSON []valueJSON

const maxSiblings = kv.MaxReplicas * kv.MaxSiblings

func (s *siblingsJSON) UnmarshalJSONFrom(in *jsontext.Decoder) error {
	if in.PeekKind() != '[' {
		return json.UnmarshalDecode(in, (*[]valueJSON)(s))
	}
	_, err := in.ReadToken()
	for err == nil && in.PeekKind() != ']' {
		if len(*s) == maxSiblings {
			return kv.ErrTooLarge
		}
		*s = append(*s, valueJSON{})
		err = json.UnmarshalDecode(in, &(*s)[len(*s)-1])
	}
	if err == nil {
		_, err = in.ReadToken()
	}
	return err
}

type jsonLines struct{ lines *lines }

func (j jsonLines) next() (Row, error) {
	for {
		line, err := j.lines.next()
		if err != nil {
			return Row{}, err
		}
		line = bytes.TrimSpace(line)
		if len(line) == 0 {
			continue
		}
		record, err := parseRecord(line)
		if err != nil {
			return Row{}, wrong(j.lines.number, "%v", err)
		}
		return Row{j.lines.number, record}, nil
	}
}

func parseRecord(line []byte) (kv.Record, error) {
	switch {
	case line[0] == '[':
		return kv.Record{}, errors.New("it begins a JSON array: give one record a line, as `jq -c '.[]'` does")
	case line[0] != '{':
		return kv.Record{}, fmt.Errorf("%.40q is not a JSON object: for CSV or TSV, pass --key with the column that has the keys", line)
	}
	var j recordJSON
	if err := json.Unmarshal(line, &j, json.RejectUnknownMembers(true)); err != nil {
		return kv.Record{}, explainJSON(err)
	}
	key, err := either("key", j.Key, j.KeyBase64)
	if err != nil {
		return kv.Record{}, err
	}
	own, err := j.read()
	if err != nil {
		return kv.Record{}, err
	}
	record := kv.Record{Key: key, Value: own.Value, Expires: own.Expires}
	for _, given := range j.Siblings {
		sibling, err := given.read()
		if err != nil {
			return kv.Record{}, fmt.Errorf("in a sibling, %w", err)
		}
		record.Siblings = append(record.Siblings, sibling)
	}
	return record, nil
}

func (j valueJSON) read() (kv.Sibling, error) {
	value, err := either("value", j.Value, j.ValueBase64)
	if err != nil || j.Expires == nil {
		return kv.Sibling{Value: value}, err
	}
	expires, err := parseExpiry(*j.Expires)
	return kv.Sibling{Value: value, Expires: expires}, err
}

func parseExpiry(text string) (time.Time, error) {
	t, err := userinput.Time(text)
	switch {
	case err != nil:
		return t, fmt.Errorf(`"expires" cannot be %.40q: %w`, text, err)
	case t.After(lastExpiry):
		return t, errors.New(`"expires" is too far off: give a time before the year 2262, or leave it out`)
	default:
		return t, nil
	}
}

func either(name string, text *string, binary *[]byte) ([]byte, error) {
	switch {
	case text != nil && binary != nil:
		return nil, fmt.Errorf(`the record has both "%s" and "%[1]s_base64": leave one out`, name)
	case text != nil:
		return []byte(*text), nil
	case binary != nil:
		return *binary, nil
	default:
		return nil, fmt.Errorf(`there is no %s: give "%[1]s" or "%[1]s_base64"`, name)
	}
}

// wanted says what each field takes.
var wanted = map[string]string{
	"key": "a string, even for a number", "value": "a string, even for a number or an object",
	"key_base64": "padded base64", "value_base64": "padded base64",
	"expires": `a time with its zone, such as "2030-01-31T12:00:00Z"`, "siblings": "a list",
}

func explainJSON(err error) error {
	syntax, malformed := errors.AsType[*jsontext.SyntacticError](err)
	meaning, misplaced := errors.AsType[*json.SemanticError](err)
	switch {
	case errors.Is(err, kv.ErrTooLarge):
		return fmt.Errorf("there are more than %d siblings: merge them", maxSiblings)
	case errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("the record is cut short: give it whole on one line, as `jq -c .` does")
	case malformed:
		return fmt.Errorf("the JSON is wrong after %d bytes (%.100s): give one object a line", syntax.ByteOffset, syntax.Err.Error())
	case !misplaced:
		return err
	}
	name := meaning.JSONPointer.LastToken()
	if errors.Is(err, json.ErrUnknownName) {
		return fmt.Errorf(`unknown field %.40q; a record has "key", "value" and "expires"`, name)
	}
	return fmt.Errorf("%.40q must be %s", name, cmp.Or(wanted[name], "an object"))
}
