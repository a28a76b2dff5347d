package httpapi

import (
	"context"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/caracal-kv/caracal/kv"
)

func (x *exchange) token() string {
	if scheme, token, _ := strings.Cut(x.r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(token)
	}
	return ""
}

// authenticate comes before any body is read.
func (x *exchange) authenticate() (err error) {
	ctx := x.r.Context()
	// Only a host with certificates looks at the token, and may have to ask the cluster about it.
	if x.backend.Secured {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, clusterTimeout)
		defer cancel()
	}
	x.rights, err = x.backend.Rights(ctx, x.token())
	return err
}

func serveRights(x *exchange) error { return answerJSON(x, http.StatusOK, x.rights) }

// refuseOtherSites keeps a web page from using its visitor's access to a host that asks
// for no token. A page can send requests anywhere, but cannot choose these headers. A page
// that points its own name at loopback still has that name in Host.
func (x *exchange) refuseOtherSites(open bool) error {
	if x.backend.Secured {
		return nil
	}
	if x.backend.Loopback && x.r.Host != "" && !namesLoopback(x.r.Host) {
		return kv.ErrForbidden.Withf("this host has no certificates, so it answers only to localhost or a loopback address, not to %.80q: use one of those", x.r.Host)
	}
	foreign := false
	if origin := x.r.Header.Get("Origin"); origin != "" {
		parsed, err := url.Parse(origin)
		foreign = err != nil || !strings.EqualFold(parsed.Host, x.r.Host)
	}
	site := x.r.Header.Get("Sec-Fetch-Site")
	otherSite := site != "" && site != "same-origin" && site != "none"
	harmless := open && x.r.Method == http.MethodGet
	if (foreign || otherSite) && !harmless {
		return kv.ErrForbidden.Withf("a page of another origin may not use this host: send the request from a program")
	}
	return nil
}

func namesLoopback(host string) bool {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	ip, err := netip.ParseAddr(strings.Trim(host, "[]"))
	return strings.EqualFold(host, "localhost") || err == nil && ip.IsLoopback()
}
