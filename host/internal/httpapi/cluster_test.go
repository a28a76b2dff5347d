package httpapi_test

import (
	"fmt"
	"slices"
	"strconv"
	"testing"

	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/kv"
)

func TestReports(t *testing.T) {
	g := serving(t)
	g.schema(kv.SchemaSpec{Name: "users", SplitAt: [][]byte{[]byte("m")}})
	g.do("GET /healthz", "").says("ok\n").has("Caracal-Hops", "")
	g.await("HEAD /readyz", func(a answer) bool { return a.status == 200 })
	g.do("GET /readyz", "").says("ok\n")
	status := decode[kv.Status](g.do("GET /v1/status", "").is(200))
	if status.Cluster == "" || status.Partitions != 3 || len(status.Hosts) != 1 || status.Hosts[0].Address != g.host.Address() {
		t.Errorf("got %+v", status)
	}
	if got := fmt.Sprint(decode[[]kv.Schema](g.do("GET /v1/schemas", "").is(200))); got != "[{default {raft 0 0  0} 3 disk 1 } {users {raft 0 0  0} 3 disk 2 }]" {
		t.Errorf("got %s", got)
	}
	for query, want := range map[string]string{"": "default{ } users{ m} users{m } ", "?schema=users": "users{ m} users{m } "} {
		got := ""
		for _, p := range decode[[]kv.Partition](g.do("GET /v1/partitions"+query, "").is(200)) {
			got += fmt.Sprintf("%s%s ", p.Schema, p.Range)
		}
		if got != want {
			t.Errorf("the partitions%s are %s", query, got)
		}
	}
	g.do("GET /v1/status?wait=1s", "").fails(400, "invalid")
}

func TestUnknownRoutesMethodsAndSchemas(t *testing.T) {
	g := serving(t)
	for _, path := range []string{"/nothing", "/v1", "/v1/status/", "/v1//status", "/v1/kv", "/v1/kv/default", "/v1/kv//k", "/v1/scan/", "/v1/scan/default/k"} {
		g.do("GET "+path, "").fails(404, "no_route")
	}
	for request, allow := range map[string]string{
		"POST" + key: "GET, HEAD, PUT, DELETE", "GET /v1/incr/default/k": "POST", "DELETE /v1/scan/default": "GET, HEAD", "PUT /healthz": "GET, HEAD",
	} {
		g.do(request, "").fails(405, "method_not_allowed").has("Allow", allow)
	}
	for _, request := range []string{"GET /v1/kv/none/k", "PUT /v1/kv/none/k", "DELETE /v1/kv/%0A/k", "POST /v1/incr/none/k", "GET /v1/scan/none"} {
		g.do(request, "").fails(404, "no_schema").has("Caracal-Hops", "1")
	}
	g.do("GET /v1/partitions?schema=none", "").fails(404, "no_schema")
}

func TestAHostIsAliveBeforeItIsReady(t *testing.T) {
	g := startHost(t, host.Config{Bootstrap: 2})
	g.do("GET /healthz", "").says("ok\n")
	g.do("GET /readyz", "").fails(503, "unavailable")
	g.do("GET /v1/status", "").fails(503, "unavailable")
	g.do("PUT"+key, "v").fails(503, "unavailable").has("Caracal-Hops", "1").has("Retry-After", "1")
}

func TestAnyHostServesAnyKeyInTwoHops(t *testing.T) {
	first := startHost(t, host.Config{Bootstrap: 2})
	second := startHost(t, host.Config{Join: []string{first.host.Address()}})
	<-first.host.Joined()
	<-second.host.Joined()
	// A new schema avoids the hosts that are not yet known to be up.
	first.await("GET /v1/status", func(a answer) bool { return decode[kv.Status](a.is(200)).Healthy })
	// With one replica no election can move the key between the requests.
	first.schema(kv.SchemaSpec{Name: "s", Replicas: 1, SplitAt: [][]byte{[]byte("m")}})
	var hops []int
	for _, g := range []*gateway{first, second} {
		g.do("POST /v1/incr/s/a", "", "Idempotency-Key: once").says("1")
		count, _ := strconv.Atoi(g.do("GET /v1/kv/s/a", "").says("1").header.Get("Caracal-Hops"))
		hops = append(hops, count)
		// Each host holds one of the partitions, so one of the pages is forwarded.
		g.do("GET /v1/scan/s", "").is(200).has("Caracal-Hops", "2")
	}
	slices.Sort(hops)
	if !slices.Equal(hops, []int{1, 2}) {
		t.Errorf("the gets take %v hops", hops)
	}
}
