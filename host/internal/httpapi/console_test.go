package httpapi_test

import (
	"regexp"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/kv"
)

func TestTheConsoleIsServedWholeBeforeThereIsACluster(t *testing.T) {
	g := startHost(t, host.Config{Bootstrap: 2})
	page := g.do("GET /", "", "Sec-Fetch-Site: cross-site").is(200).has("Content-Type", "text/html; charset=utf-8")
	if policy := page.header.Get("Content-Security-Policy"); !strings.HasPrefix(policy, "default-src 'none'; script-src 'self';") || strings.Contains(policy, "unsafe") {
		t.Errorf("the policy is %q", policy)
	}
	reference := regexp.MustCompile(`(?:="console/|from "\./)([^"]+)"`)
	loaded := map[string]bool{}
	var follow func(text string)
	follow = func(text string) {
		for _, match := range reference.FindAllStringSubmatch(text, -1) {
			if name := match[1]; !loaded[name] {
				loaded[name] = true
				follow(g.do("GET /console/"+name, "").is(200).body)
			}
		}
	}
	follow(page.body)
	if !loaded["heatmap.js"] {
		t.Errorf("the page leads only to %v", loaded)
	}
	for _, path := range []string{"/console/", "/console/.", "/console/../index.html", "/console/../console.go", "/console/main.js/", "/index.html"} {
		g.do("GET "+path, "").fails(404, "no_route")
	}
}

func TestAValueCannotBeAPage(t *testing.T) {
	g := serving(t)
	g.do("PUT /v1/kv/default/page.html", "<!doctype html><script></script>", "Content-Type: text/html").is(200)
	g.do("GET /v1/kv/default/page.html", "", "Accept: text/html").is(200).has("Content-Type", "application/octet-stream").
		has("X-Content-Type-Options", "nosniff").has("Content-Security-Policy", "default-src 'none'; sandbox")
}

func TestTheBalancerReports(t *testing.T) {
	g := serving(t)
	s := g.schema(kv.SchemaSpec{Name: "s"})
	for _, key := range []string{"a", "b", "c"} {
		if err := s.Split(t.Context(), []byte(key)); err != nil {
			t.Fatal(err)
		}
	}
	last := decode[[]kv.Decision](g.do("GET /v1/decisions?limit=2", "").is(200))
	if len(last) != 2 || !strings.HasSuffix(last[0].Action, `at "b"`) || !strings.HasSuffix(last[1].Action, `at "c"`) || last[1].Reason == "" {
		t.Errorf("got %+v", last)
	}
	if balance := decode[kv.Balance](g.do("GET /v1/balance", "").is(200)); balance.Paused || balance.DiskImbalance < 0.99 || balance.Running == nil {
		t.Errorf("got %+v", balance)
	}
	g.do("GET /v1/rights", "").says(`{"admin":true}` + "\n")
}
