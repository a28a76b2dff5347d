package feed

import (
	"testing"

	"github.com/caracal-kv/caracal/vnode/internal/records"
)

func TestARecordBelowTheExpiryThresholdIsAChangeButNoContents(t *testing.T) {
	var threshold records.Threshold
	threshold.Raise(20)
	for _, test := range []struct {
		request Request
		expires int64
		wanted  bool
	}{
		{Request{scan: scanContents}, 21, true},
		{Request{scan: scanContents}, 20, false},
		{Request{scan: scanChanges}, 20, true},
		{Request{scan: scanContentsAndDeletes}, 20, true},
	} {
		s := scan{request: &test.request, resolved: 30, expiryThreshold: &threshold}
		if s.wanted([]byte("k"), records.Record{Version: 10, Expires: test.expires}) != test.wanted {
			t.Errorf("a scan of kind %d is wrong about a record that expires at %d", test.request.scan, test.expires)
		}
	}
}
