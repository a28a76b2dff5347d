// Package console holds the files of the web console. It is part of the server and no API.
//
// The files are served as they are written, and hold no data: the page asks the HTTP routes
// for all that it shows, with its visitor's token. assets/main.js is where it begins.
package console

import (
	"embed"
	"path"
)

// Policy is the page's Content-Security-Policy. The page reaches only its own host, and
// trusted-types makes the browser refuse every way of turning a string into markup or code.
const Policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// File is one of the console's files.
type File struct {
	ContentType string
	Body        []byte
}

var (
	//go:embed index.html
	page []byte
	//go:embed assets
	assets embed.FS
)

// Page returns the console's one page.
func Page() File { return File{"text/html; charset=utf-8", page} }

// Asset returns a file that the page loads.
func Asset(name string) (_ File, found bool) {
	body, err := assets.ReadFile("assets/" + name)
	return File{contentType(name), body}, err == nil
}

// contentType does not ask package mime, whose answers depend on the machine.
func contentType(name string) string {
	switch path.Ext(name) {
	case ".js":
		return "text/javascript; charset=utf-8"
	case ".css":
		return "text/css; charset=utf-8"
	case ".svg":
		return "image/svg+xml"
	default:
		return "application/octet-stream"
	}
}
