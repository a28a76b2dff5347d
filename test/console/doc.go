// Package console drives the web console in headless Chromium, over loopback. The tests run
// only with -console.browser, and then fail if there is no Chromium.
package console
