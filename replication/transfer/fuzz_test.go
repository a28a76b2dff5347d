package transfer

import (
	"errors"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/replication"
)

func FuzzChunks(f *testing.F) {
	chunk := func(key []byte) []byte { return codec.AppendString(codec.AppendBytes(nil, key), "value") }
	inside, later := chunk(store.Records.Key([]byte("b1"))), chunk(store.Expiries.Key([]byte("b1")))
	f.Add(inside, later, codec.Marshal(ending{Records: 2}))
	f.Add(later, inside, codec.Marshal(ending{Records: 2}))
	f.Add(chunk(store.Host.Key(nil)), codec.AppendUint(nil, 1<<40), codec.Marshal(ending{Records: 1}))
	f.Fuzz(func(t *testing.T, first, second, end []byte) {
		e := &ends{TB: t}
		e.open(func() (vfs.FS, string) { return vfs.NewMem(), "" })
		defer e.close()
		in := &intake{staged: e.to.Stage(), spans: spans, fits: func() error { return nil }}
		defer in.staged.Discard()
		if in.add(first) != nil || in.add(second) != nil || in.finish(end) != nil {
			return
		}
		records := 0
		e.must(errors.Join(in.staged.Ingest(), e.to.Ascend(store.Span{End: []byte{0xff}}, func(key, _ []byte) (bool, error) {
			records++
			if !slices.ContainsFunc(spans, func(span store.Span) bool { return span.Contains(key) }) {
				t.Errorf("%q was taken in, outside the snapshot's spans", key)
			}
			return true, nil
		})))
		if records != in.records {
			t.Errorf("%d records came, and %d were installed", in.records, records)
		}
	})
}

func FuzzOffer(f *testing.F) {
	f.Add(codec.Marshal(replication.SnapshotHeader{State: []byte("state")}))
	f.Fuzz(func(t *testing.T, body []byte) {
		header, _ := codec.Unmarshal[replication.SnapshotHeader](body)
		if len(header.State)+len(header.Descriptor.Members) > len(body) {
			t.Errorf("%d bytes make %+v", len(body), header)
		}
	})
}
