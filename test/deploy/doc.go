// Package deploy tests the files of the deploy directory. Each test needs a tool
// besides Go, so it runs only with its flag, and then fails without the tool.
//
//	go test ./test/deploy -deploy.docker     # Docker and Compose; no image is pulled
//	go test ./test/deploy -deploy.systemd    # systemd-analyze
package deploy
