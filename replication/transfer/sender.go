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

// Job is a request to send one Raft snapshot.
type Job interface {
	Host() kv.HostID
	// Capture returns the snapshot, or nil if it is no longer wanted.
	Capture() *replication.Snapshot
	// Done is called once, with whether the snapshot was installed.
	Done(installed bool)
}

// Sender sends Raft snapshots, a few at a time.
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
				s.log.Debug("could not send a Raft snapshot", "to", job.Host(), "error", err)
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
	stopWatching := context.AfterFunc(ctx, conn.Close)
	defer stopWatching()
	snapshot := job.Capture()
	if snapshot == nil {
		return errors.New("the Raft snapshot is no longer wanted")
	}
	defer snapshot.Data.Close()
	return (&stream{conn: conn}).send(snapshot)
}

// stream is the sending end of one transfer.
type stream struct {
	conn    *wire.Conn
	credit  int
	chunk   []byte
	records int
}

func (s *stream) send(snapshot *replication.Snapshot) error {
	if err := send(s.conn, wire.KindOffer, snapshot.SnapshotHeader); err != nil {
		return err
	}
	if err := s.awaitCredit(); err != nil {
		return err
	}
	for _, span := range snapshot.Spans {
		if err := snapshot.Data.Ascend(span, s.add); err != nil {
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
		installed, err := s.receiveFrame()
		if installed || err != nil {
			return err
		}
	}
}

// add puts a record in the chunk. It sends a full chunk, and waits for credit for the next.
func (s *stream) add(key, value []byte) (bool, error) {
	s.chunk = codec.AppendBytes(s.chunk, key)
	s.chunk = codec.AppendBytes(s.chunk, value)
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
	s.credit -= len(chunk)
	s.chunk = chunk[:0]
	return s.conn.Send(wire.KindChunk, wire.Bytes(chunk))
}

func (s *stream) awaitCredit() error {
	for s.credit <= 0 {
		installed, err := s.receiveFrame()
		if err != nil {
			return err
		}
		if installed {
			return unexpected(wire.KindEnd)
		}
	}
	return nil
}

// receiveFrame takes the receiver's next frame, which grants credit or ends the transfer.
func (s *stream) receiveFrame() (installed bool, err error) {
	kind, body, err := s.conn.Receive(frameTimeout)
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
