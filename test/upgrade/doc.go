// Package upgrade runs the first release beside the present build. It is no API.
//
// It builds the first release from git history, so it needs git and a clone that is not shallow:
//
//	go test ./test/upgrade -upgrade.git
package upgrade
