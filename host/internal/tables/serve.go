package tables

import (
	"context"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

const (
	// pollTimeout is how long a request for deltas stays open.
	pollTimeout = 2 * time.Second
	pieceBytes  = 1 << 20
	// encodedKept is how long an encoded table is kept for the next piece.
	encodedKept = 10 * time.Second

	// nextDeltas takes the version that the asker has.
	nextDeltas = wire.Method[uint64, deltas](wire.KindDeltas)
	tablePiece = wire.Method[pieceQuery, piece](wire.KindTable)
)

type deltas struct {
	Deltas []lut.Delta
	// Missed says that the asker must fetch the whole table.
	Missed bool
}

// pieceQuery has no Version when it asks for the first piece.
type pieceQuery struct {
	Version uint64
	Offset  int
}

type piece struct {
	Version uint64
	Bytes   []byte
	Last    bool
}

type server struct {
	feed *lut.Feed

	// mu guards the encoding of a table that is too large for one piece, which is kept while it is fetched.
	mu      sync.Mutex
	version uint64
	encoded []byte
	usedAt  time.Time
}

// Serve adds the handlers through which other hosts follow feed.
func Serve(handlers wire.Handlers, feed *lut.Feed) {
	s := &server{feed: feed}
	nextDeltas.Handle(handlers, s.deltas)
	tablePiece.Handle(handlers, s.piece)
}

func (s *server) deltas(ctx context.Context, have uint64) (deltas, error) {
	s.dropIdleEncoding()
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	_, _ = s.feed.WaitFor(ctx, have+1)
	since, ok := s.feed.Since(have)
	reply := deltas{Missed: !ok}
	for _, delta := range since {
		reply.Deltas = append(reply.Deltas, *delta)
	}
	return reply, nil
}

// piece returns one piece of the encoded table. All the pieces of one fetch are of the same version,
// even if the table changes meanwhile. The fetching host then catches up by deltas.
func (s *server) piece(_ context.Context, want pieceQuery) (piece, error) {
	s.dropIdleEncoding()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.encoded == nil && want.Version == 0 {
		table := s.feed.Table()
		encoded, err := table.Encode()
		if err != nil || len(encoded) <= pieceBytes {
			return piece{Bytes: encoded, Last: true}, err
		}
		s.version = table.Version
		s.encoded = encoded
	}
	otherVersion := want.Version != 0 && want.Version != s.version
	outOfRange := want.Offset < 0 || want.Offset >= len(s.encoded)
	if otherVersion || outOfRange {
		return piece{}, kv.ErrUnavailable.Withf("version %d of the lookup table is no longer kept", want.Version)
	}
	s.usedAt = time.Now()
	end := min(want.Offset+pieceBytes, len(s.encoded))
	return piece{Version: s.version, Bytes: s.encoded[want.Offset:end], Last: end == len(s.encoded)}, nil
}

func (s *server) dropIdleEncoding() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.usedAt) > encodedKept {
		s.encoded = nil
	}
}
