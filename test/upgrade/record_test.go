package upgrade

import (
	"bytes"
	"compress/gzip"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/caracal-kv/caracal/test/process"
)

// testRecordedLog has the release record its log again. Package vnode replays the copy that is
// checked in, so this shows that the copy is what the release does.
func (r release) testRecordedLog(t *testing.T) {
	recorder, err := os.ReadFile(filepath.Join("testdata", "record_test.go"))
	check(t, err)
	check(t, os.WriteFile(filepath.Join(r.source, "vnode", "record_test.go"), recorder, 0o600))
	path := filepath.Join(t.TempDir(), "log")
	run(t, r.goCommand("test", "./vnode", "-run", "TestRecord", "-record.to", path))
	recorded, err := os.ReadFile(path)
	check(t, err)

	compressed, err := os.ReadFile(filepath.Join(process.Checkout(t), "vnode", "testdata", "first-release.log.gz"))
	check(t, err)
	reader, err := gzip.NewReader(bytes.NewReader(compressed))
	check(t, err)
	checkedIn, err := io.ReadAll(reader)
	check(t, err)
	if !bytes.Equal(recorded, checkedIn) {
		t.Error("the first release records another log than the one that package vnode replays")
	}
}
