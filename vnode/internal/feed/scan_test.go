package feed

import (
	"testing"

	"github.com/caracal-kv/caracal/internal/store"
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

func TestARecordStaysInTheContentsWhileATransactionThatHasSeenItIsOpen(t *testing.T) {
	var threshold records.Threshold
	threshold.Raise(20)
	key, record := []byte("k"), records.Record{Version: 10, Expires: 20}
	for replaces, wanted := range map[records.Replaced]bool{records.Replacing(record): true, {ValueBytes: records.Unread}: false} {
		s := scan{request: &Request{scan: scanContents}, resolved: 30, expiryThreshold: &threshold}
		intent := records.Intent{Key: key, PendingWrite: records.PendingWrite{Replaces: replaces}}
		err := s.intents.PutIntent(store.OpenMemory(1<<20).NewWrites(), &intent)
		if err != nil {
			t.Fatal(err)
		}
		if s.wanted(key, record) != wanted {
			t.Errorf("a scan is wrong about a record whose intent replaces %+v", replaces)
		}
	}
}
