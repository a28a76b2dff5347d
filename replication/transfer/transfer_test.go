package transfer

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"runtime"
	"runtime/metrics"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/caracal-kv/caracal/internal/sim"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

var spans = []store.Span{store.Records.Span(kv.Range{Start: []byte("b"), End: []byte("c")}), store.Expiries.All()}

// ends is a sending host and a receiving one.
type ends struct {
	testing.TB
	network  *sim.Network
	from, to *store.Engine
	refusal  error
	released bool
}

func (e *ends) Spans() []store.Span                { return spans }
func (e *ends) Install(staged *store.Staged) error { return staged.Ingest() }
func (e *ends) Stage() *store.Staged               { return e.to.Stage() }
func (e *ends) Fits() error                        { return nil }
func (e *ends) Release()                           { e.released = true }

func (e *ends) must(err error) {
	e.Helper()
	if err != nil {
		e.Fatal(err)
	}
}

func run(t *testing.T, test func(*ends)) {
	sim.Run(t, 1, func(t *testing.T) {
		e := &ends{TB: t, network: sim.NewNetwork(1)}
		e.open(func() (vfs.FS, string) { return sim.NewDisk().FS(), "" })
		defer e.close()
		e.fill(e.from, "b", 40, 50<<10)
		e.fill(e.to, "a", 1, 1)
		e.fill(e.to, "bb", 1, 1)
		test(e)
	})
}

func (e *ends) open(disk func() (vfs.FS, string)) {
	for _, engine := range []**store.Engine{&e.from, &e.to} {
		fs, dir := disk()
		var err error
		*engine, err = store.Open(store.Options{FS: fs, Dir: dir, CacheBytes: 16 << 20, Log: slog.New(slog.DiscardHandler)})
		e.must(err)
	}
}

func (e *ends) close() { e.must(errors.Join(e.from.Close(), e.to.Close())) }

func (e *ends) fill(engine *store.Engine, prefix string, count, size int) {
	w, value := engine.NewWrites(), make([]byte, size)
	for i := range count {
		_, _ = rand.NewChaCha8([32]byte{byte(i)}).Read(value)
		w.Set(store.Records.Key(fmt.Append(nil, prefix, i)), value)
	}
	e.must(w.Commit())
}

func (e *ends) transfer(bytesPerSecond int64, sent []store.Span) (sendErr error) {
	listener, err := e.network.Node("to").Listen("to:1")
	e.must(err)
	defer func() { e.must(listener.Close()) }()
	receiver := NewReceiver(func(*replication.SnapshotHeader) (Reservation, error) { return e, e.refusal }, func() int64 { return bytesPerSecond })
	received := make(chan error)
	go func() {
		raw, err := listener.Accept()
		if err == nil {
			var conn *wire.Conn
			conn, _, err = wire.Accept(raw, func(wire.Hello) (wire.Welcome, error) { return wire.Welcome{}, nil })
			if err == nil {
				err = receiver.Receive(e.Context(), conn)
				conn.Close()
			}
		}
		received <- err
	}()
	conn, _, err := wire.Dial(e.Context(), e.network.Node("from").Dial, "to:1", wire.Hello{})
	e.must(err)
	snapshot := &replication.Snapshot{Data: e.from.Snapshot(), Spans: sent}
	defer snapshot.Data.Close()
	sendErr = (&stream{conn: conn}).send(snapshot)
	conn.Close()
	if receiveErr := <-received; (sendErr == nil) != (receiveErr == nil) {
		e.Fatalf("the sender says %v and the receiver %v", sendErr, receiveErr)
	}
	return sendErr
}

func (e *ends) wantRecords(want int) {
	e.Helper()
	got := 0
	e.must(e.to.Ascend(store.Records.All(), func(_, _ []byte) (bool, error) { got++; return true, nil }))
	if got != want {
		e.Fatalf("the receiver has %d records, want %d", got, want)
	}
}

func TestASnapshotReplacesItsSpansAtTheReceiversRate(t *testing.T) {
	run(t, func(e *ends) {
		start := time.Now()
		e.must(e.transfer(100<<10, spans))
		e.wantRecords(41)
		if took := time.Since(start); took < 19*time.Second || took > 21*time.Second || !e.released {
			e.Errorf("2000 KiB at 100 KiB a second took %v; released is %v", took, e.released)
		}
	})
}

func TestABrokenTransferChangesNothing(t *testing.T) {
	for name, spoil := range map[string]func(*ends) []store.Span{
		"declined": func(e *ends) []store.Span { e.refusal = errors.New("no"); return spans },
		"cut": func(e *ends) []store.Span {
			time.AfterFunc(5*time.Second, func() { e.network.Isolate("from") })
			return spans
		},
		"a key out of place": func(e *ends) []store.Span {
			e.fill(e.from, "c", 1, 1)
			return []store.Span{store.Records.All()}
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(e *ends) {
				if e.transfer(100<<10, spoil(e)) == nil {
					e.Fatal("the transfer succeeded")
				}
				e.wantRecords(2)
			})
		})
	}
}

// BenchmarkMemory reports the largest live heap while a snapshot goes from
// one disk to another. It should not depend on the snapshot's size.
func BenchmarkMemory(b *testing.B) {
	for _, mebibytes := range []int{32, 512} {
		b.Run(fmt.Sprint(mebibytes, "MiB"), func(b *testing.B) {
			e := &ends{TB: b, network: sim.NewNetwork(1)}
			e.network.SetLatency(0, 0)
			e.open(func() (vfs.FS, string) { return vfs.Default, b.TempDir() })
			defer e.close()
			for i := range mebibytes {
				e.fill(e.from, fmt.Sprint("b", i, "/"), 256, 4<<10)
			}
			e.must(e.from.Reclaim(b.Context(), store.Records.All()))
			var peak uint64
			for b.Loop() {
				peak = max(peak, peakLiveHeap(func() { e.must(e.transfer(1<<40, spans)) }))
			}
			b.ReportMetric(float64(peak)/(1<<20), "live-MiB")
		})
	}
}

func peakLiveHeap(work func()) (peak uint64) {
	done := make(chan struct{})
	go func() { defer close(done); work() }()
	for live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}; ; {
		runtime.GC()
		metrics.Read(live)
		peak = max(peak, live[0].Value.Uint64())
		select {
		case <-done:
			return peak
		case <-time.After(10 * time.Millisecond):
		}
	}
}
