package httpapi_test

import (
	"io"
	"strings"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/kv"
)

const key = " /v1/kv/default/k"

func TestPutGetDelete(t *testing.T) {
	g := serving(t)
	g.do("GET"+key, "").fails(404, "not_found").has("Caracal-Hops", "1")
	const value = "<html>\x00\xff"
	put := g.do("PUT"+key, value, "Content-Type: text/html").has("Caracal-Hops", "1")
	put.says(`{"version":` + put.etag() + "}\n")
	for method, body := range map[string]string{"GET": value, "HEAD": ""} {
		g.do(method+key, "").says(body).has("ETag", put.etag()).has("Content-Length", "8").has("Caracal-Hops", "1").
			has("Content-Type", "application/octet-stream").has("X-Content-Type-Options", "nosniff").has("Caracal-Expires", "")
	}
	g.do("PUT"+key, "").is(200)
	g.do("GET"+key, "").says("")
	for range 2 {
		g.do("DELETE"+key, "").is(204).has("Caracal-Hops", "1")
		g.do("HEAD"+key, "").is(404)
	}
}

func TestKeysAreDecodedOnceAndNeverCleaned(t *testing.T) {
	g := serving(t)
	s := g.schema(kv.SchemaSpec{Name: "odd"})
	for path, want := range map[string]string{
		"": "", "/": "/", "a/": "a/", "a//b": "a//b", "a/../b": "a/../b", "..": "..", "./": "./", "%2E%2E/x": "../x",
		"%00": "\x00", "a%2Fb": "a/b", "%252F": "%2F", "a+b%20c": "a+b c", "%3F%23": "?#", "%ff%FE": "\xff\xfe",
		"é": "é", `{"%2F"}`: `{"/"}`, "a;b=c": "a;b=c",
		strings.Repeat("%01", kv.MaxKeyBytes): strings.Repeat("\x01", kv.MaxKeyBytes),
	} {
		g.do("PUT /v1/kv/odd/"+path, path).is(200)
		g.do("GET /v1/kv/odd/"+path, "").says(path)
		if record, err := s.Get(t.Context(), []byte(want)); err != nil || string(record.Value) != path {
			t.Errorf("%.40q is not the key %.40q: %v", path, want, err)
		}
		g.do("DELETE /v1/kv/odd/"+path, "").is(204)
	}
	g.do("GET /v1/scan/odd", "").says(`{"records":[]}` + "\n")
	g.do(`GET /v1/kv/odd%2Fx/"`, "").fails(404, "no_schema")
}

func TestConditionalWrites(t *testing.T) {
	g := serving(t)
	for _, write := range []string{"PUT" + key, "DELETE" + key, "POST /v1/incr/default/k"} {
		g.do(write, "", "If-Match: *").fails(412, "condition_failed").has("Caracal-Hops", "1")
		g.do(write, "", `If-Match: "0"`).fails(412, "condition_failed")
	}
	first := g.do("PUT"+key, "1", "If-None-Match: *").is(200).etag()
	second := g.do("PUT"+key, "2", "If-Match: "+first).is(200).etag()
	for _, write := range []string{"PUT" + key, "DELETE" + key, "POST /v1/incr/default/k"} {
		g.do(write, "", "If-None-Match: *").fails(412, "condition_failed")
		g.do(write, "", "If-Match: "+first).fails(412, "condition_failed")
	}
	g.do("POST /v1/incr/default/k", "", "If-Match: "+strings.Trim(second, `"`)).says("3")
	last := g.do("PUT"+key, "4", "If-Match: *").is(200).etag()
	g.do("DELETE"+key, "", "If-Match: "+last).is(204)
	g.do("GET"+key, "").is(404)
}

func TestConditionalReads(t *testing.T) {
	g := serving(t)
	tag := g.do("PUT"+key, "v").etag()
	for _, match := range []string{tag, "*", `"1", ` + tag} {
		g.do("GET"+key, "", "If-Match: "+match).says("v")
		g.do("GET"+key, "", "If-None-Match: "+match).is(304).has("ETag", tag).has("Caracal-Hops", "1")
	}
	g.do("HEAD"+key, "", "If-None-Match: W/"+tag, "If-Modified-Since: Sat, 01 Jan 2000 00:00:00 GMT").is(304)
	g.do("GET"+key, "", `If-None-Match: "1"`).says("v")
	g.do("GET"+key, "", `If-Match: "1"`, "If-None-Match: "+tag).fails(412, "condition_failed")
	g.do("GET"+key+"2", "", "If-None-Match: *").fails(404, "not_found")
}

func TestWhatCannotBeHonouredIsRefused(t *testing.T) {
	g := serving(t)
	tag := g.do("PUT"+key, "1").etag()
	for _, headers := range [][]string{
		{`If-None-Match: "*`}, {"If-None-Match: " + tag + ", *"}, {"Content-Range: bytes 0-0/9"},
		{"Idempotency-Key: "}, {"Idempotency-Key: a", "Idempotency-Key: b"},
	} {
		g.do("PUT"+key, "2", headers...).fails(400, "invalid").has("Caracal-Hops", "1")
	}
	for _, query := range []string{"ttl=", "ttl=30", "ttl=0s", "ttl=-1s", "ttl=2000000h", "ttl=1s&ttl=2s", "tll=1s", "ttl=%zz", "ttl=1s;x"} {
		g.do("PUT"+key+"?"+query, "2").fails(400, "invalid")
	}
	for _, query := range []string{"by=", "by=x", "by=1.5", "by=9223372036854775808", "by=9223372036854775807"} {
		g.do("POST /v1/incr/default/k?"+query, "").fails(400, "invalid")
	}
	g.do("POST /v1/incr/default/k", "by=5").fails(400, "invalid")
	g.do("DELETE"+key+"?ttl=1s", "").fails(400, "invalid")
	g.do("GET"+key, "").says("1").has("ETag", tag)
}

func TestIncr(t *testing.T) {
	g := serving(t)
	g.do("POST /v1/incr/default/k", "").says("1").has("Caracal-Hops", "1")
	g.do("POST /v1/incr/default/k?by=-43", "").says("-42")
	g.do("POST /v1/incr/default/k?by=0", "").says("-42")
	g.do("GET"+key, "").says("-42")
	g.do("PUT"+key, "text").is(200)
	g.do("POST /v1/incr/default/k", "").fails(400, "invalid")
}

func TestAWriteWithAnIdempotencyKeyAppliesOnce(t *testing.T) {
	g := serving(t)
	for range 2 {
		g.do("POST /v1/incr/default/n", "", "Idempotency-Key: first").says("1")
	}
	g.do("POST /v1/incr/default/n", "", "Idempotency-Key: second").says("2")

	tag := g.do("PUT"+key, "old", "If-None-Match: *", "Idempotency-Key: first").is(200).etag()
	g.do("PUT"+key, "new").is(200)
	g.do("PUT"+key, "old", "If-None-Match: *", "Idempotency-Key: first").is(200).has("ETag", tag)
	g.do("GET"+key, "").says("new")
}

func TestTTLComesBackAsAnExpiry(t *testing.T) {
	g := serving(t)
	for write, ttl := range map[string]time.Duration{"PUT" + key + "?ttl=24000h": 24000 * time.Hour, "POST /v1/incr/default/k?ttl=48000h": 48000 * time.Hour} {
		g.do("DELETE"+key, "").is(204)
		g.do(write, "").is(200)
		expires, err := time.Parse(time.RFC3339Nano, g.do("GET"+key, "").header.Get("Caracal-Expires"))
		if err != nil || time.Until(expires).Round(1000*time.Hour) != ttl {
			t.Errorf("after %s the record expires at %v, %v", write, expires, err)
		}
		if listed := decode[page](g.do("GET /v1/scan/default", "")).Records[0].Expires; !listed.Equal(expires) {
			t.Errorf("a scan gives %v, and the header %v", listed, expires)
		}
	}
}

func TestLimitsOnKeysAndValues(t *testing.T) {
	g := serving(t)
	long := strings.Repeat("%01", kv.MaxKeyBytes+1)
	for _, request := range []string{"GET /v1/kv/default/", "PUT /v1/kv/default/", "DELETE /v1/kv/default/", "POST /v1/incr/default/", "GET /v1/scan/default?start="} {
		g.do(request+long, "").fails(413, "too_large")
	}
	largest := strings.Repeat("01234567", kv.MaxValueBytes/8)
	g.do("PUT"+key, largest).is(200)
	g.do("GET"+key, "").says(largest)
	for _, value := range []string{"", "short", largest} {
		g.stream("PUT"+key, io.MultiReader(strings.NewReader(value))).is(200) // of unknown length, so chunked
		g.do("GET"+key, "").says(value)
	}
}
