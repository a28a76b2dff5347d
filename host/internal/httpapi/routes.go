package httpapi

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// class says what follows a route's path, and what its requests are charged.
type class int

const (
	// A probe needs no token, and is outside the budget, so that a busy host is not taken for dead.
	probe class = iota
	ofCluster
	ofName   // a name follows
	ofFile   // a name follows, and in all else it is a probe
	ofSchema // {schema} follows
	ofKey    // {schema}/{key} follows
)

type route struct {
	method string
	path   string
	class  class
	// parameters are the query parameters that the route knows.
	parameters []string
	serve      func(*exchange) error
}

// routes stands in for http.ServeMux, which would clean the keys a//b and
// a/../b and redirect to other keys. A GET route also serves HEAD.
var routes = []route{
	{http.MethodGet, "/v1/kv/", ofKey, nil, serveGet},
	{http.MethodPut, "/v1/kv/", ofKey, []string{"ttl"}, servePut},
	{http.MethodDelete, "/v1/kv/", ofKey, nil, serveDelete},
	{http.MethodPost, "/v1/incr/", ofKey, []string{"by", "ttl"}, serveIncr},
	{http.MethodGet, "/v1/scan/", ofSchema, []string{"prefix", "start", "end", "limit", "reverse", "keys_only", "cursor"}, serveScan},
	{http.MethodPost, "/v1/txn/", ofSchema, nil, serveTxn},
	{http.MethodGet, watchPath, ofSchema, []string{"key", "prefix", "start", "end", "contents", "cursor"}, serveWatch},
	{http.MethodGet, "/v1/status", ofCluster, nil, serveStatus},
	{http.MethodGet, "/v1/schemas", ofCluster, nil, serveSchemas},
	{http.MethodGet, "/v1/partitions", ofCluster, []string{"schema"}, servePartitions},
	{http.MethodGet, "/v1/balance", ofCluster, nil, serveBalance},
	{http.MethodGet, "/v1/decisions", ofCluster, []string{"limit"}, serveDecisions},
	{http.MethodGet, "/v1/rights", ofCluster, nil, serveRights},
	{http.MethodGet, "/metrics", ofCluster, nil, serveMetrics},
	{http.MethodGet, "/debug/pprof/", ofName, []string{"seconds", "debug"}, serveProfile},
	{http.MethodGet, "/healthz", probe, nil, serveHealth},
	{http.MethodGet, "/readyz", probe, nil, serveReady},
	{http.MethodGet, "/", probe, nil, servePage},
	{http.MethodGet, "/console/", ofFile, nil, serveAsset},
}

func (r *route) methods() []string {
	if r.method == http.MethodGet {
		return []string{http.MethodGet, http.MethodHead}
	}
	return []string{r.method}
}

func (r *route) open() bool { return r.class == probe || r.class == ofFile }

func (r *route) carriesData() bool { return r.class == ofSchema || r.class == ofKey }

// dispatch serves the request by its route. If it returns an error, nothing
// has been answered yet.
func (x *exchange) dispatch() error {
	// RawPath is empty where EscapedPath gives the path as it was sent.
	path := cmp.Or(x.r.URL.RawPath, x.r.URL.EscapedPath())
	var allowed []string
	for i := range routes {
		r := &routes[i]
		rest, found := strings.CutPrefix(path, r.path)
		if !found || rest != "" && r.class < ofName {
			continue
		}
		if r.carriesData() {
			x.hops.Store(1)
		}
		if slices.Contains(r.methods(), x.r.Method) {
			return x.follow(r, rest)
		}
		allowed = append(allowed, r.methods()...)
	}
	if allowed == nil {
		return errNoRoute.Withf("there is no route %.80q: try /v1/kv/{schema}/{key}, /v1/scan/{schema} or /v1/status", path)
	}
	allow := strings.Join(allowed, ", ")
	x.w.Header().Set("Allow", allow)
	return errWrongMethod.Withf("this route does not take %.20s: use %s", x.r.Method, allow)
}

// follow serves the request by the route r. rest is what follows the route's path.
func (x *exchange) follow(r *route, rest string) (err error) {
	x.fromEventSource = r.path == watchPath && isEventSource(x.r)
	x.name = rest
	if err := x.refuseOtherSites(r.open()); err != nil {
		return err
	}
	if !r.open() {
		if err := x.share.admit(); err != nil {
			return err
		}
		if err := x.authenticate(); err != nil {
			return err
		}
	}
	if r.carriesData() {
		x.schema, x.key, err = parseTarget(r, rest)
		if err != nil {
			return err
		}
	}
	x.query, err = parseQuery(x.r.URL.RawQuery, r.parameters)
	if err != nil {
		return err
	}
	if r.method == http.MethodGet && r.class != ofKey {
		return x.serveUntagged(r)
	}
	return r.serve(x)
}

// parseTarget splits before it decodes, so that %2F never ends a schema's name.
func parseTarget(r *route, rest string) (schema string, key []byte, err error) {
	rawSchema, rawKey, hasKey := strings.Cut(rest, "/")
	schema, schemaErr := url.PathUnescape(rawSchema)
	text, keyErr := url.PathUnescape(rawKey)
	badEscape := schemaErr != nil || keyErr != nil
	if schema == "" || hasKey != (r.class == ofKey) || badEscape {
		form := r.path + "{schema}"
		if r.class == ofKey {
			form += "/{key}"
		}
		return "", nil, errNoRoute.Withf("there is no route %.80q: use %s", r.path+rest, form)
	}
	return schema, []byte(text), nil
}
