package transfer

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

const (
	maxSending = 4
	maxQueued  = 1024
)

// Job is a request to send one image.
type Job interface {
	Host() kv.HostID
	// Capture returns the image, or nil if it is no longer wanted.
	Capture() *replication.Snapshot
	// Done is called once, with whether the image was installed.
	Done(installed bool)
}

// Sender sends images, a few at a time.
type Sender struct {
	dial    func(context.Context, kv.HostID) (*wire.Conn, error)
	log     *slog.Logger
	queue   chan Job
	stop    context.CancelFunc
	running sync.WaitGroup
}

// NewSender starts a Sender that reaches hosts with dial.
func NewSender(dial func(context.Context, kv.HostID) (*wire.Conn, error), log *slog.Logger) *Sender {
	ctx, stop := context.WithCancel(context.Background())
	s := &Sender{dial: dial, log: log, queue: make(chan Job, maxQueued), stop: stop}
	for range maxSending {
		s.running.Go(func() { s.work(ctx) })
	}
	return s
}

// Add queues a job, or reports false if the queue is full.
func (s *Sender) Add(job Job) bool {
	select {
	case s.queue <- job:
		return true
	default:
		return false
	}
}

// Close ends the transfers under way and drops those that wait.
func (s *Sender) Close() {
	s.stop()
	s.running.Wait()
}

func (s *Sender) work(ctx context.Context) {
	for {
		select {
		case job := <-s.queue:
			err := s.run(ctx, job)
			if err != nil {
				s.log.Debug("could not send a partition", "to", job.Host(), "error", err)
			}
			job.Done(err == nil)
		case <-ctx.Done():
			return
		}
	}
}

func (s *Sender) run(ctx context.Context, job Job) error {
	conn, err := s.dial(ctx, job.Host())
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, conn.Close)()
	image := job.Capture()
	if image == nil {
		return errors.New("it is no longer wanted")
	}
	defer image.Data.Close()
	return (&stream{conn: conn}).send(image)
}

// stream is the sending end of one transfer.
type stream struct {
	conn    *wire.Conn
	credit  int
	chunk   []byte
	records int
}

func (s *stream) send(image *replication.Snapshot) error {
	if err := send(s.conn, wire.KindOffer, image.SnapshotHeader); err != nil {
		return err
	}
	if err := s.awaitCredit(); err != nil {
		return err
	}
	for _, span := range image.Spans {
		if err := image.Data.Ascend(span, s.add); err != nil {
			return err
		}
	}
	if err := s.flush(); err != nil {
		return err
	}
	if err := send(s.conn, wire.KindEnd, ending{Records: s.records}); err != nil {
		return err
	}
	for {
		if installed, err := s.hear(); installed || err != nil {
			return err
		}
	}
}

func (s *stream) add(key, value []byte) (bool, error) {
	s.chunk = codec.AppendBytes(codec.AppendBytes(s.chunk, key), value)
	s.records++
	if len(s.chunk) < chunkBytes {
		return true, nil
	}
	if err := s.flush(); err != nil {
		return false, err
	}
	return true, s.awaitCredit()
}

func (s *stream) flush() error {
	chunk := s.chunk
	s.credit, s.chunk = s.credit-len(chunk), chunk[:0]
	return s.conn.Send(wire.KindChunk, wire.Bytes(chunk))
}

func (s *stream) awaitCredit() error {
	for s.credit <= 0 {
		if installed, err := s.hear(); err != nil {
			return err
		} else if installed {
			return unexpected(wire.KindEnd)
		}
	}
	return nil
}

// hear takes the receiver's next frame.
func (s *stream) hear() (installed bool, err error) {
	kind, body, err := s.conn.Receive(patience)
	switch {
	case err != nil:
		return false, err
	case kind == wire.KindCredit:
		granted, err := codec.Unmarshal[credit](body)
		s.credit += granted.Bytes
		return false, err
	case kind == wire.KindEnd:
		end, err := codec.Unmarshal[ending](body)
		if err == nil && end.Refusal != "" {
			err = fmt.Errorf("the receiver declined: %s", end.Refusal)
		}
		return err == nil, err
	default:
		return false, unexpected(kind)
	}
}
