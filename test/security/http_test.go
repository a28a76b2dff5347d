package security

import (
	"fmt"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
)

// need is the least that a route takes.
type need int

const (
	nothing need = iota
	anyToken
	read
	write
	admin
)

type route struct {
	request string
	need
}

var routes = withHeads([]route{
	{"GET /healthz", nothing}, {"GET /readyz", nothing}, {"GET /", nothing}, {"GET /console/main.js", nothing},
	{"GET /v1/status", anyToken}, {"GET /v1/schemas", anyToken}, {"GET /v1/partitions", anyToken}, {"GET /v1/rights", anyToken}, {"GET /metrics", anyToken},
	{"PUT /v1/kv/ours/k", write}, {"POST /v1/incr/ours/k", write}, {"POST /v1/txn/ours", write}, {"DELETE /v1/kv/ours/other", write},
	{"GET /v1/kv/ours/k", read}, {"GET /v1/scan/ours", read}, {"GET /v1/watch/ours", read}, {"GET /v1/partitions?schema=ours", read},
	{"GET /debug/pprof/goroutine", admin}, {"GET /v1/balance", admin}, {"GET /v1/decisions", admin},
})

// withHeads adds a HEAD for each GET.
func withHeads(listed []route) []route {
	all := slices.Clone(listed)
	for _, r := range listed {
		if target, found := strings.CutPrefix(r.request, "GET "); found {
			all = append(all, route{"HEAD " + target, r.need})
		}
	}
	return all
}

func TestEveryDocumentedOperationIsWalked(t *testing.T) {
	paths := must(openapi3.NewLoader().LoadFromFile("../../docs/openapi.yaml")).Paths.Map()
	if len(paths) == 0 {
		t.Fatal("the file has no paths")
	}
	for path, item := range paths {
		for method, operation := range item.Operations() {
			form := regexp.MustCompile("^" + method + " " + regexp.MustCompile(`\{\w+\}`).ReplaceAllString(path, `[^/?]+`) + `(\?|$)`)
			i := slices.IndexFunc(routes, func(r route) bool { return form.MatchString(r.request) })
			if open := operation.Security != nil && len(*operation.Security) == 0; i < 0 {
				t.Errorf("routes lacks %s %s", method, path)
			} else if open != (routes[i].need == nothing) {
				t.Errorf("routes and the file differ on whether %s %s needs a token", method, path)
			}
		}
	}
}

func TestEveryRouteChecksItsToken(t *testing.T) {
	r := newRig(t, 2)
	revoked := r.token("revoked", kv.Rights{Admin: true})
	tokens := []struct {
		secret string
		has    need
	}{
		{"", nothing}, {"caracal_wrong", nothing}, {revoked, nothing},
		{r.token("other", kv.Rights{Write: []string{"theirs"}}), anyToken}, {r.token("reader", kv.Rights{Read: []string{"ours"}}), read},
		{r.token("writer", kv.Rights{Write: []string{"ours"}}), write}, {r.token("admin", kv.Rights{Admin: true}), admin},
	}
	for _, h := range r.hosts {
		process.Eventually(t, func() error { return wantStatus(r, h, revoked, "GET /readyz", http.StatusOK) })
		r.want(wantStatus(r, h, revoked, "PUT /v1/kv/ours/k", http.StatusOK), nil)
	}
	r.want(r.admin.RevokeToken(r.ctx(), "revoked"), nil)
	for _, h := range r.hosts { // for each key one of them forwards
		process.Eventually(t, func() error { return wantStatus(r, h, revoked, "GET /v1/status", http.StatusUnauthorized) })
		for _, route := range routes {
			for _, token := range tokens {
				status, body := fetch(t, h, r.trust(), route.request, "Authorization: Bearer "+token.secret)
				refusal := map[bool]int{true: http.StatusUnauthorized, false: http.StatusForbidden}[token.has == nothing]
				if allowed := token.has >= route.need; allowed && status >= 300 || !allowed && status != refusal {
					t.Errorf("%s with rights %d gives %d %.200s", route.request, token.has, status, body)
				}
				if token.has == anyToken && status == http.StatusOK && regexp.MustCompile(`\bours`).MatchString(body) {
					t.Errorf("%s tells of another's schema: %s", route.request, body)
				}
			}
		}
	}
}

func wantStatus(r *rig, h *host.Host, secret, request string, want int) error {
	if status, body := fetch(r.T, h, r.trust(), request, "Authorization: Bearer "+secret); status != want {
		return fmt.Errorf("%s gives %d %s", request, status, body)
	}
	return nil
}

func TestWithoutCertificatesNoOtherSiteGetsIn(t *testing.T) {
	h := startHost(t, host.Config{})
	<-h.Joined()
	own := "Origin: http://" + h.HTTPAddress()
	for _, route := range routes {
		request := strings.ReplaceAll(route.request, "ours", kv.DefaultSchema)
		for _, headers := range [][]string{{}, {own, "Sec-Fetch-Site: same-origin"}, {"Host: localhost:9", "Sec-Fetch-Site: none"}, {"Host: [::1]"}} {
			if status, body := fetch(t, h, nil, request, headers...); status >= 300 && route.need != nothing {
				t.Errorf("%s with %q gives %d %s", request, headers, status, body)
			}
		}
		for _, headers := range [][]string{
			{"Origin: http://site.example"}, {"Origin: null"}, {"Origin: http://127.0.0.1:9"}, {"Sec-Fetch-Site: cross-site"}, {"Sec-Fetch-Site: same-site"},
			{"Host: rebound.example", "Origin: http://rebound.example"}, {"Host: localhost.example"}, {"Host: 0.0.0.0:7480"}, {"Host: [::]"},
		} {
			if status, _ := fetch(t, h, nil, request, headers...); status != http.StatusForbidden && route.need != nothing {
				t.Errorf("%s with %q gives %d", request, headers, status)
			}
		}
	}
}

func TestMetricsCountAndDoNotGrow(t *testing.T) {
	r := newRig(t, 1)
	secret := r.token("scraper", kv.Rights{Read: []string{"ours"}})
	scrape := func() (text string, series []string) {
		_, text = fetch(t, r.hosts[0], r.trust(), "GET /metrics", "Authorization: Bearer "+secret)
		return text, regexp.MustCompile(`(?m)^caracal_\S+`).FindAllString(text, -1)
	}
	_, before := scrape()
	r.want(r.admin.CreateSchema(r.ctx(), kv.SchemaSpec{Name: "wide", Partitions: 20}), nil)
	must(r.admin.Schema("wide").Put(r.ctx(), nil, nil))
	r.want(wantStatus(r, r.hosts[0], secret, "DELETE /v1/kv/ours/k", http.StatusForbidden), nil)
	text, after := scrape()
	if !slices.Equal(before, after) {
		t.Errorf("the series were %q, and are %q", before, after)
	}
	for _, line := range []string{`caracal_cluster_partitions 25`, `caracal_cluster_hosts\{state="up"\} 1`, `caracal_request_failures_total\{code="forbidden"\} 1`, `caracal_request_seconds_count\{op="put"\} [1-9]`} {
		if !regexp.MustCompile(`(?m)^` + line + `$`).MatchString(text) {
			t.Errorf("no line is %s", line)
		}
	}
	documented := string(must(os.ReadFile("../../docs/monitoring.md")))
	for _, name := range regexp.MustCompile(`# TYPE caracal_(\w+)`).FindAllStringSubmatch(text, -1) {
		if !strings.Contains(documented, "`"+name[1]+"`") {
			t.Errorf("%s is not in the docs", name[1])
		}
	}
	for _, name := range regexp.MustCompile(`caracal_\w+`).FindAllString(string(must(os.ReadFile("../../deploy/alerts.yml"))), -1) {
		if !regexp.MustCompile(`(?m)^` + name + `[ {]`).MatchString(text) {
			t.Errorf("an alert uses %s, which is no series", name)
		}
	}
}
