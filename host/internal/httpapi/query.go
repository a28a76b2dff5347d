package httpapi

import (
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/caracal-kv/caracal/kv"
)

// query holds parameters that the route knows, each given once.
type query struct{ url.Values }

// parseQuery refuses what it does not know: a misspelt ttl would otherwise keep
// a record for ever, and a key with a bare '?' would be cut short in silence.
func parseQuery(raw string, known []string) (query, error) {
	if raw == "" {
		return query{}, nil
	}
	values, err := url.ParseQuery(raw)
	if err != nil {
		return query{}, kv.ErrInvalid.Withf("the query is malformed (%v): percent-encode its values", err)
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		switch {
		case len(known) == 0:
			return query{}, kv.ErrInvalid.Withf("this request takes no query parameter, such as %.80q: leave it out, or write a key's '?' as %%3F", name)
		case !slices.Contains(known, name):
			return query{}, kv.ErrInvalid.Withf("there is no query parameter %.80q: this request takes %s", name, strings.Join(known, ", "))
		case len(values[name]) > 1:
			return query{}, kv.ErrInvalid.Withf("the query gives %s more than once: keep one", name)
		}
	}
	return query{values}, nil
}

// flag reads a parameter that is false unless it is given.
func (q query) flag(name string) (bool, error) {
	if !q.Has(name) {
		return false, nil
	}
	set, err := strconv.ParseBool(q.Get(name))
	if err != nil {
		return false, kv.ErrInvalid.Withf("%s cannot be %.80q: use %s=true or %s=false", name, q.Get(name), name, name)
	}
	return set, nil
}

// keys reads a key, a prefix or a range. An empty bound counts as missing.
func (q query) keys() (kv.Range, error) {
	bounds := kv.Range{Start: []byte(q.Get("start")), End: []byte(q.Get("end"))}
	prefix := q.Get("prefix")
	switch bounded := !bounds.Equal(kv.Range{}); {
	case q.Has("key") && (bounded || prefix != ""):
		return bounds, kv.ErrInvalid.Withf("key cannot be combined with prefix, start or end: give a key, a prefix or a range")
	case q.Has("key"):
		return kv.Only([]byte(q.Get("key"))), nil
	case prefix != "" && bounded:
		return bounds, kv.ErrInvalid.Withf("prefix cannot be combined with start or end: give a prefix or a range")
	case prefix != "":
		return kv.Prefix([]byte(prefix)), nil
	default:
		return bounds, nil
	}
}

// number reads a number from 1 to most. An empty parameter counts as missing.
func (q query) number(name string, missing, most int) (int, error) {
	if q.Get(name) == "" {
		return missing, nil
	}
	n, err := strconv.Atoi(q.Get(name))
	if err != nil || n < 1 || n > most {
		return 0, kv.ErrInvalid.Withf("%s cannot be %.80q: give 1 to %d", name, q.Get(name), most)
	}
	return n, nil
}
