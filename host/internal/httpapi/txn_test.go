package httpapi_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/kv"
)

func TestTxn(t *testing.T) {
	g := serving(t)
	g.schema(kv.SchemaSpec{Name: "s", SplitAt: [][]byte{[]byte("m")}})
	const txn = `{"if": [{"key": "a", "absent": true}], "then": [{"op": "incr", "key": "a", "by": 2}, {"op": "get", "key": "z"}], "else": [{"op": "get", "key": "a"}]}`
	first := g.do("POST /v1/txn/s", txn, "Idempotency-Key: once")
	record := `{"key":"a","value":"2","version":` + g.do("GET /v1/kv/s/a", "").etag() + `}`
	first.says(`{"succeeded":true,"results":[` + record + ",null]}\n")
	g.do("POST /v1/txn/s", txn, "Idempotency-Key: once").says(first.body)
	g.do("POST /v1/txn/s", txn).says(`{"succeeded":false,"results":[` + record + "]}\n")
	g.do("POST /v1/txn/s", "{}").says(`{"succeeded":true,"results":[]}` + "\n")

	large := strings.Repeat("<", 100<<10)
	g.do("PUT /v1/kv/s/z", large).is(http.StatusOK)
	results := decode[kv.TxnResult](g.do("POST /v1/txn/s", `{"then": [{"op": "get", "key": "z"}, {"op": "get", "key": "b"}, {"op": "get", "key": "z"}]}`)).Results
	if len(results) != 3 || results[1] != nil || string(results[2].Value) != large {
		t.Errorf("there are %d results", len(results))
	}

	g.do("POST /v1/txn/s", `{"then": [{"op": "delete", "key": "a"}, {"op": "incr", "key": "z"}]}`).fails(http.StatusBadRequest, "invalid")
	g.do("POST /v1/txn/s", `{"iff": [], "then": [{"op": "delete", "key": "a"}]}`).fails(http.StatusBadRequest, "invalid")
	g.do("POST /v1/txn/s", `{"then": [{"op": "delete", "key": "a"}]}`, `If-Match: "1"`).fails(http.StatusPreconditionFailed, "condition_failed")
	g.do("POST /v1/txn/s", `{"then": [{"op": "get", "key": "`+strings.Repeat("k", kv.MaxKeyBytes+1)+`"}]}`).fails(http.StatusRequestEntityTooLarge, "too_large")
	g.do("POST /v1/txn/none", "{}").fails(http.StatusNotFound, "no_schema")
	g.do("GET /v1/kv/s/a", "").says("2")
}
