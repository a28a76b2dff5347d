package vnode

import (
	"testing"

	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

func TestAnInspectionCountsTheRecordsAsTheyWereWhenItBegan(t *testing.T) {
	const schema lut.SchemaID = 7
	d := lut.NewDescriptor(2, schema.Range(kv.Range{End: []byte("m")}), []kv.HostID{1})
	replica := &applied{engine: store.OpenMemory(1 << 20)}
	replica.descriptor.Store(&d)
	put := func(key string) {
		w := replica.engine.NewWrites()
		records.Put(w, schema.Key([]byte(key)), records.Record{Version: 1, Value: make([]byte, 9)})
		must(t, w.Commit())
	}
	for _, key := range []string{"a", "a", "b", "outside"} {
		put(key)
	}
	in := inspect(replica)
	defer in.Close()
	put("later")
	if got, err := in.exactBytes(t.Context()); err != nil || got != 20 {
		t.Errorf("the size is %d, %v, want 20", got, err)
	}
}
