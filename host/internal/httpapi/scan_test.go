package httpapi_test

import (
	"bytes"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/kv"
)

type page struct {
	Records []kv.Record `json:"records"`
	Cursor  string      `json:"cursor"`
}

// fill makes the schema s, in which each key has the same value.
func (g *gateway) fill(keys []string, value string, splitAt ...[]byte) {
	g.t.Helper()
	var pairs []kv.Pair
	for _, key := range keys {
		pairs = append(pairs, kv.Pair{Key: []byte(key), Value: []byte(value)})
	}
	if _, err := g.schema(kv.SchemaSpec{Name: "s", SplitAt: splitAt}).PutMany(g.t.Context(), pairs); err != nil {
		g.t.Fatal(err)
	}
}

// pages follows the cursor to the end, and returns the keys of each page.
func (g *gateway) pages(query string) (pages [][]string) {
	g.t.Helper()
	for cursor := ""; len(pages) < 100; {
		p := decode[page](g.do("GET /v1/scan/s?"+query+"&cursor="+cursor, "").is(200))
		var keys []string
		for _, record := range p.Records {
			keys = append(keys, string(record.Key))
		}
		pages, cursor = append(pages, keys), p.Cursor
		if cursor == "" {
			break
		}
	}
	return pages
}

func lengths(pages [][]string) (counts []int) {
	for _, keys := range pages {
		counts = append(counts, len(keys))
	}
	return counts
}

func TestScanPagesBothWaysAcrossPartitions(t *testing.T) {
	g := serving(t)
	longest := strings.Repeat("\xff", kv.MaxKeyBytes)
	keys := []string{"", "\x00", "a", "a\x00", "a/1", "a/2", "b", "c", "m", "\xfe", longest[1:], longest}
	g.fill(keys, "v", bytes.Fields([]byte("a/2 b d e \xff"))...)
	for query, want := range map[string][]string{
		"prefix=&start=&end=":                    keys,
		"prefix=a":                               keys[2:6],
		"prefix=%ff":                             keys[10:],
		"prefix=d":                               nil,
		"start=a%00&end=c":                       keys[3:7],
		"start=c":                                keys[7:],
		"end=%00":                                keys[:1],
		"start=m&end=c":                          nil,
		"prefix=" + url.QueryEscape(longest[1:]): keys[10:],
	} {
		for _, reverse := range []bool{false, true} {
			want := slices.Clone(want)
			if reverse {
				slices.Reverse(want)
			}
			for _, limit := range []int{1, 2, 5, len(keys)} {
				wantPages := slices.Collect(slices.Chunk(want, limit))
				if len(want) == 0 {
					wantPages = [][]string{nil}
				}
				query := fmt.Sprintf("limit=%d&reverse=%v&%s", limit, reverse, query)
				if got := g.pages(query); !slices.EqualFunc(got, wantPages, slices.Equal) {
					t.Errorf("%.60s gives %.8q, want %.8q", query, got, wantPages)
				}
			}
		}
	}
}

func TestScanShapes(t *testing.T) {
	g := serving(t)
	text, binary := g.do("PUT /v1/kv/default/a", "").etag(), g.do("PUT /v1/kv/default/%ff", "\xfe").etag()
	g.do("GET /v1/scan/default", "").has("Caracal-Hops", "1").
		says(`{"records":[{"key":"a","value":"","version":` + text + `},{"key_base64":"/w==","value_base64":"/g==","version":` + binary + "}]}\n")
	g.do("GET /v1/scan/default?keys_only=true&end=b", "").says(`{"records":[{"key":"a","version":` + text + "}]}\n")
}

func TestScanHasADefaultAndAGreatestLimit(t *testing.T) {
	g := serving(t)
	var keys []string
	for i := range 10_001 {
		keys = append(keys, fmt.Sprintf("%05d", i))
	}
	g.fill(keys, "")
	if got := lengths(g.pages("end=02001")); !slices.Equal(got, []int{1000, 1000, 1}) {
		t.Errorf("the pages have %v records", got)
	}
	if got := g.pages("limit=10000"); len(got) != 2 || !slices.Equal(got[0], keys[:10_000]) {
		t.Errorf("the pages have %v records", lengths(got))
	}
}

func TestAPageEndsByItsEncodedSize(t *testing.T) {
	g := serving(t)
	// In JSON each of these values takes 1.5 MiB.
	g.fill([]string{"a", "b", "c"}, strings.Repeat("\x01", 256<<10))
	g.do("PUT /v1/kv/s/d", strings.Repeat("v", 5<<20)).is(200)
	for query, want := range map[string][]int{"reverse=false": {2, 1, 1}, "keys_only=true": {4}} {
		if got := lengths(g.pages(query)); !slices.Equal(got, want) {
			t.Errorf("with %s the pages have %v records, want %v", query, got, want)
		}
	}
}

func TestScanRefusesBadQueriesAndForeignCursors(t *testing.T) {
	g := serving(t)
	g.fill([]string{"a1", "a2", "b1"}, "v")
	cursor := decode[page](g.do("GET /v1/scan/s?prefix=a&limit=1", "")).Cursor
	for _, target := range []string{
		"s?limit=0", "s?limit=-1", "s?limit=10001", "s?limit=x", "s?reverse", "s?keys_only=yes", "s?prefix=a&start=a", "s?prefix=a&end=b",
		"s?from=a", "s?start=a&start=b", "s?cursor=x", "s?prefix=a&cursor=" + cursor[:len(cursor)-2], "s?prefix=a&cursor=B" + cursor[1:],
		"s?cursor=" + cursor, "s?prefix=b&cursor=" + cursor, "s?prefix=a&reverse=true&cursor=" + cursor, "default?prefix=a&cursor=" + cursor,
	} {
		g.do("GET /v1/scan/"+target, "").fails(400, "invalid").has("Caracal-Hops", "1")
	}
	// The size and the form of a page may change along a scan, and so may the data.
	g.do("DELETE /v1/kv/s/a1", "").is(204)
	if p := decode[page](g.do("GET /v1/scan/s?prefix=a&keys_only=true&cursor="+cursor, "")); len(p.Records) != 1 || p.Cursor != "" {
		t.Errorf("got %+v", p)
	}
}
