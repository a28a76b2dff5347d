package process_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/test/process"
)

const (
	floodTime = 5 * time.Second
	// floodConnections is more than a host admits.
	floodConnections = 5000
	// On each port so many readers ask for so many pages, and read none.
	idleReaders = 256
	unreadPages = 16
	burstBytes  = 16 << 10
	// floodBytes bounds the test's own memory, at several times what a host takes in.
	floodBytes = 1 << 30
)

// flood offers a host requests at a set rate, whether or not it answers. Unlike
// a client it neither retries nor backs off.
type flood struct {
	t      *testing.T
	host   *process.Host
	schema lut.SchemaID
	// life ends with the flood, and closes its connections.
	life context.Context
	end  context.CancelFunc

	callers, readers []*wire.Caller
	turnedAway       int
	stopReading      atomic.Bool
	web              *http.Client
}

func noise(size int) []byte {
	value := make([]byte, size)
	_, _ = rand.Read(value)
	return value
}

// floodKey repeats, so that the records fill the cache but not the disk.
func floodKey(size, i int) []byte { return fmt.Appendf(nil, "%d/%d", size, i%512) }

func startFlood(t *testing.T, h *process.Host) *flood {
	f := &flood{t: t, host: h, web: &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: floodBytes / largeBytes}}}
	f.life, f.end = context.WithCancel(t.Context())
	context.AfterFunc(f.life, f.web.CloseIdleConnections)
	ctx := process.Context(t)
	for i := range floodConnections {
		dial, list := f.dial, &f.callers
		if i < idleReaders {
			dial, list = f.dialReader, &f.readers
		}
		caller := wire.NewCallerAt(dial, h.Address, wire.Hello{Role: wire.RoleClient})
		context.AfterFunc(f.life, caller.Close)
		ref, err := wire.FindSchema.Call(ctx, caller, wire.SchemaQuery{Name: kv.DefaultSchema})
		switch {
		case err == nil:
			f.schema, *list = lut.SchemaID(ref.Prefix), append(*list, caller)
		case errors.Is(err, kv.ErrOverloaded) || strings.Contains(err.Error(), "which is its limit"):
			f.turnedAway++
		default:
			t.Fatalf("connection %d: %v", i, err)
		}
	}
	return f
}

func (f *flood) dial(ctx context.Context, address string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err == nil {
		context.AfterFunc(f.life, func() { _ = conn.Close() })
	}
	return conn, err
}

func (f *flood) dialReader(ctx context.Context, address string) (net.Conn, error) {
	conn, err := f.dial(ctx, address)
	return idleReader{conn, f}, err
}

// idleReader stops reading when its flood says so, and stays open to the end.
type idleReader struct {
	net.Conn
	flood *flood
}

func (r idleReader) Read(p []byte) (int, error) {
	if r.flood.stopReading.Load() {
		<-r.flood.life.Done()
	}
	return r.Conn.Read(p)
}

func (idleReader) Close() error { return nil }

// offer sends values of a size for floodTime, and waits for their outcomes.
func (f *flood) offer(perSecond float64, size int, send func(i int, value []byte, done func(*kv.Error))) *tally {
	y, value := &tally{offered: int(perSecond * floodTime.Seconds())}, noise(size)
	room, cost := semaphore.NewWeighted(floodBytes), int64(size+1<<10)
	began, sent := time.Now(), 0
	for i := 0; i < y.offered && time.Since(began) < floodTime; i++ {
		time.Sleep(time.Until(began.Add(floodTime * time.Duration(i) / time.Duration(y.offered))))
		if room.TryAcquire(cost) {
			sent++
			at := time.Now()
			send(i, value, func(err *kv.Error) {
				y.add(err, time.Since(at))
				room.Release(cost)
			})
		}
	}
	if room.Acquire(process.Context(f.t), floodBytes) != nil {
		f.t.Errorf("requests are still open %v after the flood", process.Patience)
	}
	y.mu.Lock()
	defer y.mu.Unlock()
	y.unsent += y.offered - sent
	return y
}

func (f *flood) put(i int, value []byte, done func(*kv.Error)) {
	id := op.WriteID{Slot: op.RequestSlot(noise(len(op.RequestSlot{}))), Sequence: 1, FirstTry: time.Now().UnixNano()}
	request := &wire.Request{Hops: 1, Op: op.Op{Kind: op.Put, Key: f.schema.Key(floodKey(len(value), i)), Value: value, ID: id}}
	// Small requests go in bursts, as the test could not afford a system call for each.
	burst := 1 + burstBytes/len(value)
	f.callers[i/burst%len(f.callers)].Go(wire.KindDo, request, func(reply []byte, err *kv.Error) {
		done(wire.ReadReply(reply, err, 1).Result.Err)
	})
}

func (f *flood) putHTTP(i int, value []byte, done func(*kv.Error)) {
	go func() {
		url := fmt.Sprintf("http://%s/v1/kv/default/%s", f.host.HTTP, floodKey(len(value), i))
		request, _ := http.NewRequestWithContext(f.life, http.MethodPut, url, bytes.NewReader(value))
		response, err := f.web.Do(request)
		if err != nil {
			done(kv.ErrOutcomeUnknown.Withf("%v", err))
			return
		}
		defer func() { _ = response.Body.Close() }()
		body, _ := io.ReadAll(response.Body)
		switch {
		case response.StatusCode < http.StatusMultipleChoices:
			done(nil)
		case response.StatusCode == http.StatusTooManyRequests:
			done(kv.ErrOverloaded)
		default:
			done(kv.ErrUnavailable.Withf("%s: %s", response.Status, body))
		}
	}()
}

func (f *flood) scanWithoutReading() {
	f.stopReading.Store(true)
	all := f.schema.Keys()
	scan := &wire.Request{Hops: 1, Op: op.Op{Kind: op.Scan, Key: all.Start, End: all.End, Number: op.MaxPageRecords}}
	scanHTTP := strings.Repeat("GET /v1/scan/default HTTP/1.1\r\nHost: "+f.host.HTTP+"\r\n\r\n", unreadPages)
	for _, reader := range f.readers {
		for range unreadPages {
			reader.Go(wire.KindDo, scan, func([]byte, *kv.Error) {})
		}
		conn, err := f.dial(f.life, f.host.HTTP)
		if err == nil {
			_, err = io.WriteString(conn, scanHTTP)
		}
		if err != nil {
			f.t.Errorf("scanning over HTTP: %v", err)
		}
	}
}
