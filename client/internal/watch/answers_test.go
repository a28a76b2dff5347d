package watch

import (
	"testing"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// A scan leaves out a key whose last change is not yet resolved, and with it the key's earlier changes.
func TestACursorDoesNotPassChangesThatAScanHasLeftOut(t *testing.T) {
	w := &watcher{spans: []span{{keys: schema, after: 10, scan: scanChanges}}, cursors: newCursors(schema)}
	var cursor string
	w.yield = func(event kv.Event) bool {
		cursor = event.Cursor
		return true
	}
	wantCursorAt := func(want kv.Version) {
		t.Helper()
		spans, err := w.cursors.decode(cursor)
		if err != nil || spans[0].after != want {
			t.Fatalf("the cursor has %+v, %v, want the version %d", spans, err, want)
		}
	}
	answer := func(key string, version, resolved kv.Version) *request {
		change := op.Change{Record: kv.Record{Key: []byte(key), Version: version}}
		return &request{Op: op.Op{After: w.spans[0].after}, Changes: op.Changes{List: []op.Change{change}, Resolved: resolved, Clock: 30}}
	}

	// The key "left out" has changed at 15 and at 30, and an intent holds the resolved timestamp at 20.
	if err := w.deliverPage(&w.spans[0], answer("other", 12, 20)); err != nil {
		t.Fatal(err)
	}
	wantCursorAt(10)
	if err := w.deliverChanges(w.spans, answer("left out", 30, 30)); err != nil {
		t.Fatal(err)
	}
	wantCursorAt(30)
}
