package vnode

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"flag"
	"io"
	"log/slog"
	"os"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/raft"
)

var recordedLog = flag.String("vnode.log", "testdata/first-release.log.gz", "a log that the first release has recorded, to be replayed")

const digestBytes = 8

// The first release has applied this log, and recorded what each entry did: see test/upgrade. The
// file begins with all that was stored at first. Each entry then has a key of its partition, its
// time, its operations, and a digest of their results and of all that is stored after them.
func TestARecordedLogGivesTheSameBytesAsOnTheFirstRelease(t *testing.T) {
	recorded := codec.NewReader(readCompressed(t, *recordedLog))
	set, engine := openRecorded(t, recorded.Bytes())
	kinds := map[op.Kind]bool{}
	for count := 1; recorded.More(); count++ {
		v := set.Find(recorded.Bytes())
		entry := replication.Entry{Now: recorded.Int(), Level: level.First}
		entry.Position = replication.Position{Index: v.machine.Applied().Index + 1, Term: 1}
		entry.Ops = make([]op.Op, recorded.Uint())
		entry.Results = make([]op.Result, len(entry.Ops))
		for i := range entry.Ops {
			entry.Ops[i].Read(&recorded)
			kinds[entry.Ops[i].Kind] = true
		}
		_, err := v.machine.Apply([]replication.Entry{entry})
		must(t, err)

		outcome := dump(t, engine)
		for i := range entry.Results {
			outcome = entry.Results[i].Append(outcome)
		}
		digest := sha256.Sum256(outcome)
		if !bytes.Equal(digest[:digestBytes], recorded.Fixed(digestBytes)) {
			t.Fatalf("entry %d differs. It has %+.40v, and gives %+.200v", count, entry.Ops, entry.Results)
		}
	}
	for _, kind := range []op.Kind{
		op.Get, op.Scan, op.Put, op.Delete, op.Incr, op.Append, op.DeleteRange, op.Txn, op.ReadOnlyTxn, op.Watch,
		op.Prepare, op.ValidatingRead, op.Commit, op.Push, op.Resolve, op.Sweep, op.Measure, op.Retire, op.ZeroCommand,
		op.Reconfigure, op.Checkpoint, op.NextView, op.DeleteTxnRecords, op.Unwatch, op.CollectTombstones,
	} {
		if !kinds[kind] {
			t.Errorf("the log has no operation of kind %d", kind)
		}
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func readCompressed(t *testing.T, path string) []byte {
	compressed, err := os.ReadFile(path)
	must(t, err)
	reader, err := gzip.NewReader(bytes.NewReader(compressed))
	must(t, err)
	contents, err := io.ReadAll(reader)
	must(t, err)
	return contents
}

// openRecorded returns vnodes whose Raft groups never get a turn, so that only the test applies entries.
func openRecorded(t *testing.T, stored []byte) (*Set, *store.Engine) {
	log := slog.New(slog.DiscardHandler)
	engine, err := store.Open(store.Options{FS: vfs.NewMem(), CacheBytes: 64 << 20, Log: log})
	must(t, err)
	t.Cleanup(func() { must(t, engine.Close()) })
	writes := engine.NewWrites()
	for r := codec.NewReader(stored); r.More(); {
		writes.Set(r.Bytes(), r.Bytes())
	}
	must(t, writes.Commit())

	scheduler := raft.NewScheduler(raft.Options{Self: 1, Disk: engine, Log: log, Fault: func(err error) { t.Error(err) }})
	scheduler.Close()
	set := newSet(scheduler, lut.NewFeed(lut.Empty()), 0, nil)
	t.Cleanup(set.Close)
	must(t, set.loadAll())
	return set, engine
}

func dump(t *testing.T, engine *store.Engine) (all []byte) {
	must(t, engine.Ascend(store.Span{Start: []byte{0}, End: []byte{0xff}}, func(key, value []byte) (bool, error) {
		all = codec.AppendBytes(all, key)
		all = codec.AppendBytes(all, value)
		return true, nil
	}))
	return all
}
