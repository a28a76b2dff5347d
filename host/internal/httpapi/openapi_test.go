package httpapi_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/host/internal/httpapi"
	"github.com/caracal-kv/caracal/kv"
)

func TestTheFileHasTheRoutesMethodsAndParametersThatAreServed(t *testing.T) {
	var documented []string
	for path, item := range loadContract(t).Paths.Map() {
		for method, operation := range item.Operations() {
			var names []string
			for _, p := range slices.Concat(item.Parameters, operation.Parameters) {
				if p.Value.In == openapi3.ParameterInQuery {
					names = append(names, p.Value.Name)
				}
			}
			slices.Sort(names)
			documented = append(documented, fmt.Sprint(method, " ", placeholder.ReplaceAllString(path, "{}"), " ", names))
		}
	}
	served := httpapi.Operations()
	for _, operation := range served {
		if !slices.Contains(documented, operation) {
			t.Errorf("%s is served, but not in docs/openapi.yaml", operation)
		}
	}
	for _, operation := range documented {
		if !slices.Contains(served, operation) {
			t.Errorf("%s is in docs/openapi.yaml, but not served", operation)
		}
	}
}

func TestRequestsAndAnswersFitTheFile(t *testing.T) {
	p := party{serving(t), loadContract(t)}
	cut := p.schema(kv.SchemaSpec{Name: "cut", Store: kv.Memory, SplitAt: [][]byte{[]byte("m"), {0xff}}})
	p.schema(kv.SchemaSpec{Name: "chain", Rules: kv.Rules{Replication: kv.Chain, Acks: 1}})
	p.schema(kv.SchemaSpec{Name: "async", Replicas: 1, Rules: kv.Rules{Replication: kv.Async, Conflicts: kv.KeepSiblings, ReadQuorum: 1, WriteQuorum: 1}})
	if err := cut.Split(t.Context(), []byte("t")); err != nil { // so that there is a decision
		t.Fatal(err)
	}
	p.await("GET /readyz", func(a answer) bool { return a.status == 200 })

	const k = " /v1/kv/default/a/../b"
	version := p.valid("PUT"+k+"?ttl=1h", "text", "If-None-Match: *", "Idempotency-Key: once").is(200).etag()
	p.valid("PUT /v1/kv/default/%FF", "\xfe").is(200)
	p.valid("GET"+k, "", "If-None-Match: "+version).is(304)
	p.valid("PUT"+k, "v", `If-Match: "1"`).fails(412, "condition_failed")
	p.valid("GET"+k, "", `If-Match: "1"`).fails(412, "condition_failed")
	p.valid("POST /v1/incr/default/n?by=-2&ttl=1h", "").says("-2")
	p.valid("POST /v1/incr/default/a/../b", "").fails(400, "invalid")
	p.valid("DELETE /v1/kv/default/n", "", "If-Match: *").is(204)
	p.valid("PUT /v1/kv/default/"+strings.Repeat("k", 9<<10), "v").fails(413, "too_large")
	p.valid("GET /v1/kv/default/"+strings.Repeat("k", 9<<10), "").fails(413, "too_large")
	p.valid("PUT /v1/kv/chain/k", "v", "Caracal-Session: new").is(200)
	p.valid("GET /v1/scan/chain", "", "Caracal-Session: new").is(200)
	p.valid("PUT /v1/kv/async/k", "one").is(200)
	p.valid("PUT /v1/kv/async/k", "\xff").is(200)
	siblings := p.valid("GET /v1/kv/async/k", "").is(300)
	p.valid("PUT /v1/kv/async/k", "both", "Caracal-Context: "+siblings.header.Get("Caracal-Context")).is(200)
	p.valid("GET /v1/kv/async/k", "").says("both")
	p.valid("GET /v1/kv/async/k", "", "If-None-Match: *").is(304)
	p.valid("POST /v1/txn/default", "{}", "If-Match: *").fails(412, "condition_failed")

	p.valid("POST /v1/txn/default", "{}").is(200)
	p.valid("POST /v1/txn/default", `{"if": [{"key": "t", "version": "1"}], "else": [{"op": "get", "key_base64": "/w=="}]}`).is(200)
	p.valid("POST /v1/txn/default", `{"if": [{"key": "t", "absent": true}, {"key": "a/../b", "value": "text"}], "then": [
		{"op": "get", "key": "t"}, {"op": "put", "key": "t", "value": "1", "expires": "2200-01-01T00:00:00Z"},
		{"op": "incr", "key": "t", "by": 2}, {"op": "incr", "key": "u", "by": "9007199254740993", "ttl": "1h"}, {"op": "delete", "key": "t"}]}`).is(200)
	for _, body := range []string{"", `{"than": []}`, `{"then": [{"op": "swap", "key": "a"}]}`, `{"then": [{"op": "get"}]}`, `{"if": [{"key": "a", "version": 17}]}`} {
		p.invalid("POST /v1/txn/default", body)
	}
	for _, request := range []string{
		"GET /v1/scan/default?limit=0", "GET /v1/scan/default?limit=10001", "GET /v1/scan/default?reverse=maybe", "GET /v1/watch/default?contents=2",
		"POST /v1/incr/default/n?by=1.5", "GET /v1/decisions?limit=1001", "GET /debug/pprof/profile?seconds=301",
	} {
		p.invalid(request, "")
	}

	for target, status := range map[string]int{
		k[1:]: 200, "/v1/kv/default/none": 404, "/v1/kv/none/k": 404,
		"/v1/scan/default?limit=10000": 200, "/v1/scan/default?start=a&end=z&limit=1&reverse=true&keys_only=true": 200, "/v1/scan/default?cursor=x": 400, "/v1/scan/none": 404,
		"/v1/watch/default?contents=true": 200, "/v1/watch/default?key=a&prefix=b": 400, "/v1/watch/async": 400, "/v1/watch/none": 404,
		"/v1/status": 200, "/v1/schemas": 200, "/v1/partitions": 200, "/v1/partitions?schema=none": 404,
		"/v1/balance": 200, "/v1/decisions?limit=1000": 200, "/v1/rights": 200, "/metrics": 200,
		"/debug/pprof/heap": 200, "/debug/pprof/goroutine?debug=1": 200, "/debug/pprof/none": 404, "/healthz": 200, "/readyz": 200,
		"/": 200, "/console/main.js": 200, "/console/layout.css": 200, "/console/icon.svg": 200, "/console/none.js": 404,
	} {
		p.valid("GET "+target, "").is(status)
		p.valid("HEAD "+target, "").is(status)
		// Conditions count only for a request that would succeed.
		if status == 200 {
			p.valid("GET "+target, "", "If-None-Match: *").is(304)
			p.valid("GET "+target, "", `If-Match: "other"`).fails(412, "condition_failed")
		} else {
			p.valid("GET "+target, "", "If-None-Match: *").is(status)
			p.valid("GET "+target, "", `If-Match: "other"`).is(status)
		}
	}
	p.valid("GET /v1/status", "", "Origin: http://site.example").fails(403, "forbidden")

	for path, item := range p.Paths.Map() {
		for method, operation := range item.Operations() {
			if !p.succeeded[operation.OperationID] {
				t.Errorf("no answer to %s %s has been checked", method, path)
			}
		}
	}
}

// A host that works cannot be brought to most failures in a moment, so here its client fails.
func TestEveryFailureFitsTheFile(t *testing.T) {
	c := loadContract(t)
	for _, failure := range append(httpapi.Failures(), errors.New("a fault")) {
		server := httpapi.NewServer(httpapi.Backend{
			Log:    quiet,
			Rights: func(context.Context, string) (*kv.Rights, error) { return new(kv.Rights), nil },
			Client: func(context.Context, string) (*client.Client, error) { return nil, failure },
		})
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		go func() { _ = server.Serve(listener) }()
		t.Cleanup(func() { _ = server.Close() })
		p := party{newGateway(t, listener.Addr().String(), &http.Transport{}), c}

		request := "PUT /v1/kv/default/k"
		if errors.Is(failure, kv.ErrCursorExpired) {
			request = "GET /v1/watch/default"
		} else if errors.Is(failure, &kv.Error{Code: "method_not_allowed"}) {
			continue // it belongs to no operation
		}
		if a := p.valid(request, ""); a.status < 400 {
			t.Errorf("%v gives %d", failure, a.status)
		}
	}
}
