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
	// quietSpell is how long a request for deltas stays open.
	quietSpell = 2 * time.Second
	pieceBytes = 1 << 20
	// exportKept is how long an encoded table is kept for the next piece.
	exportKept = 10 * time.Second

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

	mu      sync.Mutex
	version uint64
	export  []byte
	usedAt  time.Time
}

// Serve adds the handlers through which other hosts follow feed.
func Serve(handlers wire.Handlers, feed *lut.Feed) {
	s := &server{feed: feed}
	nextDeltas.Handle(handlers, s.deltas)
	tablePiece.Handle(handlers, s.piece)
}

func (s *server) deltas(ctx context.Context, have uint64) (deltas, error) {
	s.dropIdleExport()
	ctx, cancel := context.WithTimeout(ctx, quietSpell)
	defer cancel()
	_, _ = s.feed.WaitFor(ctx, have+1)
	since, ok := s.feed.Since(have)
	reply := deltas{Missed: !ok}
	for _, delta := range since {
		reply.Deltas = append(reply.Deltas, *delta)
	}
	return reply, nil
}

// piece keeps to one version while it is being fetched. The fetcher then
// catches up by deltas.
func (s *server) piece(_ context.Context, want pieceQuery) (piece, error) {
	s.dropIdleExport()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.export == nil && want.Version == 0 {
		table := s.feed.Table()
		export, err := table.Encode()
		if err != nil || len(export) <= pieceBytes {
			return piece{Bytes: export, Last: true}, err
		}
		s.version, s.export = table.Version, export
	}
	if want.Version != 0 && want.Version != s.version || want.Offset < 0 || want.Offset >= len(s.export) {
		return piece{}, kv.ErrUnavailable.Withf("version %d of the lookup table is no longer kept", want.Version)
	}
	s.usedAt = time.Now()
	end := min(want.Offset+pieceBytes, len(s.export))
	return piece{Version: s.version, Bytes: s.export[want.Offset:end], Last: end == len(s.export)}, nil
}

func (s *server) dropIdleExport() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.usedAt) > exportKept {
		s.export = nil
	}
}
