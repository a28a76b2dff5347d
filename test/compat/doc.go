// Package compat holds this build to what releases have stored. It is no API.
//
// Each file in testdata has the directories of three hosts, a backup, and what was read from
// them by the release that wrote it. Such a file is never changed or removed. A release that
// changes a stored format adds one:
//
//	go test ./test/compat -run Record -compat.record NAME
package compat
