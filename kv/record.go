package kv

import (
	"encoding/json"
	"strconv"
	"time"
	"unicode/utf8"
)

// Version names one write of a key. A key's versions only rise, also across a
// delete. Zero is no record's version.
type Version uint64

// ParseVersion reads the decimal form that String writes.
func ParseVersion(s string) (Version, error) {
	n, err := strconv.ParseUint(s, 10, 64)
	if err != nil {
		return 0, ErrInvalid.Withf("%q is not a version: use the decimal number that a get or a put returned", s)
	}
	return Version(n), nil
}

func (v Version) String() string { return strconv.FormatUint(uint64(v), 10) }

// MarshalText makes a version a string in JSON, because JavaScript's numbers
// cannot hold 64 bits.
func (v Version) MarshalText() ([]byte, error) { return []byte(v.String()), nil }

// UnmarshalText reads what MarshalText writes.
func (v *Version) UnmarshalText(text []byte) (err error) {
	*v, err = ParseVersion(string(text))
	return err
}

// Pair is a key with the value to store under it.
type Pair struct {
	Key, Value []byte
}

// Record is what a schema holds under a key.
type Record struct {
	Key []byte
	// Value is nil only in a scan that asked for keys alone.
	Value   []byte
	Version Version
	// Expires is the zero time for a record that has no TTL.
	Expires time.Time

	// With KeepSiblings, Value is the latest of the key's concurrent
	// values and Siblings has the others. A write with the Context replaces them all.
	Siblings []Sibling
	Context  []byte
}

// Sibling is one of a key's concurrent values.
type Sibling struct {
	Value   []byte
	Expires time.Time
}

// Values returns the record's own value, and then its siblings.
func (r Record) Values() []Sibling { return append([]Sibling{{r.Value, r.Expires}}, r.Siblings...) }

type recordJSON struct {
	Key         *string       `json:"key,omitempty"`
	KeyBase64   []byte        `json:"key_base64,omitempty"`
	Value       *string       `json:"value,omitempty"`
	ValueBase64 []byte        `json:"value_base64,omitempty"`
	Version     Version       `json:"version,omitzero"`
	Expires     time.Time     `json:"expires,omitzero"`
	Siblings    []siblingJSON `json:"siblings,omitempty"`
	Context     []byte        `json:"context,omitempty"`
}

type siblingJSON struct {
	Value       *string   `json:"value,omitempty"`
	ValueBase64 []byte    `json:"value_base64,omitempty"`
	Expires     time.Time `json:"expires,omitzero"`
}

// MarshalJSON writes "key", "value", "version" and, where set, "expires",
// "siblings" and "context".
// Bytes that are not UTF-8 go in "key_base64" or "value_base64" instead.
func (r Record) MarshalJSON() ([]byte, error) { return json.Marshal(newRecordJSON(&r)) }

// UnmarshalJSON reads what MarshalJSON writes.
func (r *Record) UnmarshalJSON(data []byte) error {
	var j recordJSON
	err := json.Unmarshal(data, &j)
	*r = j.record()
	return err
}

func newRecordJSON(r *Record) recordJSON {
	j := recordJSON{Version: r.Version, Expires: r.Expires.UTC(), Context: r.Context}
	j.Key, j.KeyBase64 = textOrBinary(r.Key)
	if r.Value != nil {
		j.Value, j.ValueBase64 = textOrBinary(r.Value)
	}
	for _, s := range r.Siblings {
		text, binary := textOrBinary(s.Value)
		j.Siblings = append(j.Siblings, siblingJSON{text, binary, s.Expires.UTC()})
	}
	return j
}

func (j *recordJSON) record() Record {
	r := Record{Key: bytesOf(j.Key, j.KeyBase64), Value: bytesOf(j.Value, j.ValueBase64), Version: j.Version, Expires: j.Expires, Context: j.Context}
	for _, s := range j.Siblings {
		r.Siblings = append(r.Siblings, Sibling{bytesOf(s.Value, s.ValueBase64), s.Expires})
	}
	return r
}

// textOrBinary picks the JSON field, of a plain and a base64 one, that can hold b.
func textOrBinary(b []byte) (text *string, binary []byte) {
	if utf8.Valid(b) {
		return new(string(b)), nil
	}
	return nil, b
}

func bytesOf(text *string, binary []byte) []byte {
	if text != nil {
		return []byte(*text)
	}
	return binary
}
