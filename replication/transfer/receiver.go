package transfer

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/time/rate"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/replication"
)

const (
	maxReceiving = 4
	// slotTimeout is how long an offer waits while maxReceiving transfers are under way.
	slotTimeout = 20 * time.Second
)

// Reservation is a host's promise to take a Raft snapshot.
type Reservation interface {
	// Spans returns where the snapshot's records may lie, in order.
	Spans() []store.Span
	// Stage returns where the records are gathered.
	Stage() *store.Staged
	// Fits returns an error once there is no room for more records.
	Fits() error
	// Install makes the staged snapshot the replica's state.
	Install(*store.Staged) error
	Release()
}

// Receiver takes in Raft snapshots, a few at a time and at one rate for all.
type Receiver struct {
	reserve func(*replication.SnapshotHeader) (Reservation, error)
	rate    func() int64
	limiter *rate.Limiter
	slots   chan struct{}
}

// NewReceiver returns a Receiver that takes the snapshots for which reserve makes
// room, at no more than bytesPerSecond.
func NewReceiver(reserve func(*replication.SnapshotHeader) (Reservation, error), bytesPerSecond func() int64) *Receiver {
	return &Receiver{
		reserve: reserve, rate: bytesPerSecond,
		limiter: rate.NewLimiter(rate.Limit(bytesPerSecond()), chunkBytes), slots: make(chan struct{}, maxReceiving),
	}
}

// Receive takes one snapshot from conn, and tells the sender how that went.
func (r *Receiver) Receive(ctx context.Context, conn *wire.Conn) error {
	err := r.receive(ctx, conn)
	var end ending
	if err != nil {
		end.Refusal = err.Error()
	}
	return errors.Join(err, send(conn, wire.KindEnd, end))
}

func (r *Receiver) receive(ctx context.Context, conn *wire.Conn) error {
	kind, body, err := conn.Receive(frameTimeout)
	if err != nil {
		return err
	}
	header, err := codec.Unmarshal[replication.SnapshotHeader](body)
	if err != nil || kind != wire.KindOffer {
		return errors.Join(err, unexpected(kind))
	}
	select {
	case r.slots <- struct{}{}:
		defer func() { <-r.slots }()
	case <-time.After(slotTimeout):
		return errors.New("the host is busy with other transfers")
	case <-ctx.Done():
		return ctx.Err()
	}
	reservation, err := r.reserve(&header)
	if err != nil {
		return err
	}
	defer reservation.Release()
	in := &intake{staged: reservation.Stage(), fits: reservation.Fits, spans: reservation.Spans()}
	defer in.staged.Discard()
	if err := r.receiveChunks(ctx, conn, in); err != nil {
		return err
	}
	return reservation.Install(in.staged)
}

func (r *Receiver) receiveChunks(ctx context.Context, conn *wire.Conn, in *intake) error {
	// The first credit is paid for as it is used, like all later ones, so an
	// empty snapshot costs nothing and the rate is exceeded by one window at most.
	window := int(min(windowBytes, max(r.rate()/8, chunkBytes)))
	if err := send(conn, wire.KindCredit, credit{Bytes: window}); err != nil {
		return err
	}
	for {
		kind, body, err := conn.Receive(frameTimeout)
		if err != nil {
			return err
		}
		switch kind {
		case wire.KindChunk:
			if err := in.add(body); err != nil {
				return err
			}
			if err := r.grant(ctx, conn, len(body)); err != nil {
				return err
			}
		case wire.KindEnd:
			return in.finish(body)
		default:
			return unexpected(kind)
		}
	}
}

// grant gives back the credit for bytes that were taken in, as the rate allows.
func (r *Receiver) grant(ctx context.Context, conn *wire.Conn, bytes int) error {
	r.limiter.SetLimit(rate.Limit(r.rate()))
	granted := 0
	lastSent := time.Now()
	for bytes > 0 {
		piece := min(bytes, chunkBytes)
		if err := r.limiter.WaitN(ctx, piece); err != nil {
			return err
		}
		bytes -= piece
		granted += piece
		if bytes == 0 || time.Since(lastSent) > keepAliveInterval {
			if err := send(conn, wire.KindCredit, credit{Bytes: granted}); err != nil {
				return err
			}
			granted = 0
			lastSent = time.Now()
		}
	}
	return nil
}

// intake stages a snapshot's records, which come in the order of its spans. Every span is
// opened, even if no record falls into it, so that the snapshot replaces what was there.
type intake struct {
	staged *store.Staged
	fits   func() error
	// spans are those not yet opened.
	spans   []store.Span
	open    store.Span
	records int
}

func (in *intake) add(chunk []byte) error {
	r := codec.NewReader(chunk)
	for r.More() {
		key := r.Bytes()
		value := r.Bytes()
		if err := r.Err(); err != nil {
			return err
		}
		for len(in.spans) > 0 && (in.open.End == nil || !in.open.Contains(key)) {
			if err := in.openNextSpan(); err != nil {
				return err
			}
		}
		if err := in.staged.Set(key, value); err != nil {
			return err
		}
		in.records++
	}
	return in.fits()
}

func (in *intake) openNextSpan() error {
	in.open = in.spans[0]
	in.spans = in.spans[1:]
	return in.staged.Replace(in.open)
}

func (in *intake) finish(body []byte) error {
	end, err := codec.Unmarshal[ending](body)
	if err != nil {
		return err
	}
	if end.Records != in.records {
		return fmt.Errorf("%w: %d records were sent and %d came", codec.ErrMalformed, end.Records, in.records)
	}
	for len(in.spans) > 0 {
		if err := in.openNextSpan(); err != nil {
			return err
		}
	}
	return in.staged.Flush()
}
