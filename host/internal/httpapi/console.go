package httpapi

import (
	"net/http"

	"github.com/caracal-kv/caracal/host/internal/console"
)

func servePage(x *exchange) error {
	page := console.Page()
	x.w.Header().Set(policyHeader, console.Policy)
	x.answer(http.StatusOK, page.ContentType, page.Body)
	return nil
}

func serveAsset(x *exchange) error {
	asset, found := console.Asset(x.name)
	if !found {
		return errNoRoute.Withf("the console has no file %.80q: open / instead", x.name)
	}
	x.answer(http.StatusOK, asset.ContentType, asset.Body)
	return nil
}
