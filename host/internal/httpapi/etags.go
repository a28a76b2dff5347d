package httpapi

import (
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/caracal-kv/caracal/kv"
)

// noVersion is the version of no record. It stands for a missing ETag.
const noVersion kv.Version = 0

func etag(version kv.Version) string { return `"` + version.String() + `"` }

// tags is the value of If-Match or of If-None-Match.
type tags struct {
	given bool
	star  bool
	// malformed says that the value is neither * nor a list of tags. It then matches nothing.
	malformed bool
	// versions leaves out the tags that can match no record, such as those of other servers.
	versions []kv.Version
}

// match reports whether the tags name a representation that exists and has this version.
func (t tags) match(version kv.Version) bool { return t.star || slices.Contains(t.versions, version) }

// firstTag matches the first member of a list of tags, with the commas after it. A tag may hold
// a comma. Unlike RFC 9110 it lets the quotes be left out, as they often are in a shell.
var firstTag = regexp.MustCompile(`^(W/)?(?:"([^"]*)"|([^",*\s]+))[ \t]*(?:,[ \t,]*|$)`)

// parseTags reads all the lines of one of the two headers as one list.
func parseTags(header http.Header, name string) tags {
	lines := header.Values(name)
	list := strings.Trim(strings.Join(lines, ","), " \t,")
	t := tags{given: len(lines) > 0, star: list == "*"}
	for !t.star && list != "" {
		parts := firstTag.FindStringSubmatch(list)
		if parts == nil {
			return tags{given: true, malformed: true}
		}
		list = list[len(parts[0]):]
		weak, text := parts[1] != "", parts[2]+parts[3]
		// If-Match compares strongly, so a weak tag matches nothing there.
		if weak && name == ifMatch {
			continue
		}
		// Tags are compared as text, so "07" is not version 7.
		version, err := kv.ParseVersion(text)
		if err == nil && version != noVersion && version.String() == text {
			t.versions = append(t.versions, version)
		}
	}
	return t
}
