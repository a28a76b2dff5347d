package httpapi

import (
	"net/http"
	"slices"
	"strings"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

const (
	ifMatch     = "If-Match"
	ifNoneMatch = "If-None-Match"
)

func etag(version kv.Version) string { return `"` + version.String() + `"` }

// tags is the value of If-Match or of If-None-Match.
type tags struct {
	star     bool
	versions []kv.Version
}

func (t tags) given() bool { return t.star || len(t.versions) > 0 }

func (t tags) match(version kv.Version) bool { return t.star || slices.Contains(t.versions, version) }

func parseTags(header http.Header, name string) (t tags, err error) {
	lines := header.Values(name)
	if len(lines) == 0 {
		return t, nil
	}
	list := strings.Join(lines, ",")
	if list == "*" {
		return tags{star: true}, nil
	}
	for tag := range strings.SplitSeq(list, ",") {
		tag = strings.TrimSpace(tag)
		if name == ifNoneMatch {
			// It compares weakly, and a proxy that compresses weakens the ETag.
			tag = strings.TrimPrefix(tag, "W/")
		}
		if len(tag) >= 2 && tag[0] == '"' && tag[len(tag)-1] == '"' {
			tag = tag[1 : len(tag)-1]
		}
		version, err := kv.ParseVersion(tag)
		if err != nil {
			return tags{}, kv.ErrInvalid.Withf("%s cannot be %.80q: give an ETag that a GET or a PUT returned, or *", name, list)
		}
		t.versions = append(t.versions, version)
	}
	return t, nil
}

// conditions is what a request requires of a key's record.
type conditions struct {
	match, noneMatch tags
}

func parseConditions(header http.Header) (c conditions, err error) {
	if c.match, err = parseTags(header, ifMatch); err != nil {
		return c, err
	}
	if c.noneMatch, err = parseTags(header, ifNoneMatch); err != nil {
		return c, err
	}
	// In HTTP a condition on the ETag overrides its counterpart on the date.
	var dates []string
	if !c.match.given() {
		dates = append(dates, "If-Unmodified-Since")
	}
	if !c.noneMatch.given() {
		dates = append(dates, "If-Modified-Since")
	}
	return c, refuseHeaders(header, "a record has a version but no date", dates...)
}

// forWrite returns the conditions as options. A partition checks only one.
func (c conditions) forWrite() ([]client.WriteOption, error) {
	switch {
	case c.match.given() && c.noneMatch.given():
		return nil, kv.ErrInvalid.Withf("a write takes one condition: give If-Match or If-None-Match, not both")
	case len(c.match.versions) > 1:
		return nil, kv.ErrInvalid.Withf("a write takes one version in If-Match: leave the others out")
	case len(c.noneMatch.versions) > 0:
		return nil, kv.ErrInvalid.Withf("a write takes only * in If-None-Match: use If-Match to require a version")
	case c.noneMatch.star:
		return []client.WriteOption{client.IfAbsent()}, nil
	case c.match.star:
		return []client.WriteOption{client.IfPresent()}, nil
	case c.match.given():
		return []client.WriteOption{client.IfVersion(c.match.versions[0])}, nil
	}
	return nil, nil
}

// refuseHeaders fails a request that counts on a header which cannot be honoured.
func refuseHeaders(header http.Header, why string, names ...string) error {
	for _, name := range names {
		if len(header.Values(name)) > 0 {
			return kv.ErrInvalid.Withf("%s cannot be honoured, as %s: leave it out", name, why)
		}
	}
	return nil
}
