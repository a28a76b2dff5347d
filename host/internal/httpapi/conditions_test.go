package httpapi_test

import (
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/caracal-kv/caracal/kv"
)

const (
	past   = "Sat, 01 Jan 2000 00:00:00 GMT"
	future = "Fri, 01 Jan 2100 00:00:00 GMT"
)

// conditionCases has header lines, in which V stands for the record's version. read is the status
// of a read of the record, and a write to it succeeds if that is 200. missing says whether a write
// succeeds if the record has been deleted.
var conditionCases = []struct {
	headers string
	read    int
	missing bool
}{
	{`If-Match: "1", "V", "18446744073709551615"`, 200, false},
	{"If-Match: \"1\"\nIf-Match: \"V\"", 200, false},
	{`If-Match: , W/"1" ,, "a,b","V",`, 200, false},
	{`If-Match: "1", "2"`, 412, false},
	{`If-Match: W/"V"`, 412, false},
	{`If-Match: "0V"`, 412, false},
	{`If-Match: "x,V,y"`, 412, false},
	{`If-Match: "*"`, 412, false},
	{`If-Match: "V`, 412, false},
	{`If-Match: `, 412, false},
	{`If-None-Match: "V"`, 304, true},
	{`If-None-Match: "abc", W/"V"`, 304, true},
	{"If-None-Match: \"1\"\nIf-None-Match: \"V\"", 304, true},
	{`If-None-Match: "1", "2"`, 200, true},
	{`If-None-Match: W/"5e-abc", "V-gzip", "", "0"`, 200, true},
	{`If-None-Match: abc`, 200, true},
	{"If-Match: \"V\"\nIf-None-Match: \"1\"", 200, false},
	{"If-Match: \"V\"\nIf-None-Match: \"V\"", 304, false},
	{"If-Match: \"V\"\nIf-None-Match: *", 304, false},
	{"If-Match: \"1\"\nIf-None-Match: \"V\"", 412, false},
	{"If-Match: *\nIf-None-Match: \"1\"", 200, false},
	{"If-Match: *\nIf-None-Match: \"V\"", 304, false},
	{"If-Match: *\nIf-None-Match: *", 304, false},
	{"If-Modified-Since: " + future, 200, true},
	{"If-Modified-Since: yesterday", 200, true},
	{"If-Unmodified-Since: " + past, 200, true},
	{"If-Range: \"1\"\nRange: bytes=0-0", 200, true},
}

// putWith stores a record, and returns the header lines with its version.
func (g *gateway) putWith(headers string) []string {
	g.t.Helper()
	version := strings.Trim(g.do("PUT"+key, "10").is(200).etag(), `"`)
	return strings.Split(strings.ReplaceAll(headers, "V", version), "\n")
}

func TestReadsEvaluateConditionsAsRFC9110Says(t *testing.T) {
	g := serving(t)
	for _, c := range conditionCases {
		headers := g.putWith(c.headers)
		for _, method := range []string{"GET", "HEAD"} {
			present, missing := g.do(method+key, "", headers...), g.do(method+key+"2", "", headers...)
			if present.status != c.read || missing.status != 404 {
				t.Errorf("%s with %q gives %d, want %d, and for a missing key %d", method, c.headers, present.status, c.read, missing.status)
			}
		}
	}
}

func TestWritesEvaluateConditionsAsRFC9110Says(t *testing.T) {
	g := serving(t)
	for _, c := range conditionCases {
		for _, write := range []string{"PUT" + key, "DELETE" + key, incr} {
			got := g.do(write, "", g.putWith(c.headers)...)
			changed := g.do("GET"+key, "").body != "10"
			if holds := c.read == 200; changed != holds || (got.status == 412) == holds {
				t.Errorf("%s with %q gives %d %s, and changed is %t", write, c.headers, got.status, got.body, changed)
			}

			headers := g.putWith(c.headers)
			g.do("DELETE"+key, "").is(204)
			got = g.do(write, "", headers...)
			if c.missing && got.status >= 300 || !c.missing && got.status != 412 {
				t.Errorf("%s of a missing key with %q gives %d %s", write, c.headers, got.status, got.body)
			}
		}
	}
}

func TestOfConcurrentWritesWithOneListOnlyOneSucceeds(t *testing.T) {
	g := serving(t)
	for range 10 {
		headers := g.putWith(`If-Match: "1", "V", "2"`)
		var succeeded atomic.Int32
		var writers sync.WaitGroup
		for range 8 {
			writers.Go(func() {
				if g.do(incr, "", headers...).status == http.StatusOK {
					succeeded.Add(1)
				}
			})
		}
		writers.Wait()
		g.do("GET"+key, "").says("11")
		if succeeded.Load() != 1 {
			t.Fatalf("%d writes succeeded", succeeded.Load())
		}
	}
}

func TestARepeatedWriteWithAListGetsItsFirstAnswer(t *testing.T) {
	g := serving(t)
	headers := g.putWith("If-Match: \"1\", \"V\"\nIdempotency-Key: once")
	for range 2 {
		g.do(incr, "", headers...).says("11")
	}
}

func TestAWriteWithAListNeedsRaft(t *testing.T) {
	g := serving(t)
	g.schema(kv.SchemaSpec{Name: "chain", Rules: kv.Rules{Replication: kv.Chain, Acks: 1}})
	for _, header := range []string{`If-Match: "1", "2"`, `If-None-Match: "1"`, `If-Match: W/"1"`} {
		g.do("PUT /v1/kv/chain/k", "v", header).fails(400, "invalid")
	}
	g.do("GET /v1/kv/chain/k", "").is(404)
}

func TestConditionsOnRoutesWithNoETag(t *testing.T) {
	g := serving(t)
	for _, request := range []string{"GET /v1/scan/default", "HEAD /v1/watch/default", "GET /metrics", "GET /"} {
		for _, header := range []string{"If-Match: *", `If-None-Match: "1", W/"abc"`, "If-Modified-Since: " + future} {
			g.do(request, "", header).is(200)
		}
	}
	const txn, put = "POST /v1/txn/default", `{"then": [{"op": "put", "key": "k", "value": "v"}]}`
	g.do(txn, put, `If-Match: "1"`).fails(412, "condition_failed")
	g.do(txn, put, "If-None-Match: *").fails(400, "invalid")
	g.do("GET"+key, "").is(404)
	g.do(txn, put, `If-None-Match: "abc"`).is(200)
}
