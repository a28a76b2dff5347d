package redisapi

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/internal/limits"
	"github.com/caracal-kv/caracal/internal/pace"
)

const (
	// TooManyClients is Redis's own reply to a connection that finds no room.
	TooManyClients = "-ERR max number of clients reached\r\n"
	// acceptPause is the rest after an accept fails, as it does for want of files.
	acceptPause = 100 * time.Millisecond
)

// Backend is what the gateway needs of its host.
type Backend struct {
	// Authenticate fails with a kv error for a wrong token, and while the host is not a member.
	Authenticate func(ctx context.Context, token string) error
	// Schema fails alike, and otherwise returns the one schema, with the token's rights.
	Schema func(ctx context.Context, token string) (*client.Schema, error)
	// Secured says that a connection must give a token.
	Secured bool
	Log     *slog.Logger
	// Memory sizes the budget for requests and replies.
	Memory limits.Memory
	// MaxClients is for INFO to show. The listener's table enforces it.
	MaxClients int
}

// Server is the gateway of one host.
type Server struct {
	backend Backend
	budget  budget
	cursors cursors
	open    atomic.Int64
	// names lists the commands, whose table cannot refer to itself.
	names []string

	// taking ends when no more requests are to be read, and life when none are to be answered.
	taking, life    context.Context
	stopTaking, end context.CancelFunc
	stopped         chan struct{}
}

// Start serves the connections of listener, until Shutdown or until life ends.
func Start(life context.Context, listener net.Listener, backend Backend) *Server {
	s := &Server{backend: backend, names: slices.Sorted(maps.Keys(commands)), stopped: make(chan struct{})}
	s.budget.maxBytes = backend.Memory.Budget(budgetBytes, leastBudgetBytes)
	s.life, s.end = context.WithCancel(life)
	s.taking, s.stopTaking = context.WithCancel(s.life)
	context.AfterFunc(s.taking, func() { _ = listener.Close() })
	go s.accept(listener)
	return s
}

// Shutdown answers the requests that have been read, for as long as ctx allows. A client that
// lost the reply to a write might send that write again.
func (s *Server) Shutdown(ctx context.Context) {
	s.stopTaking()
	select {
	case <-s.stopped:
	case <-ctx.Done():
	}
}

// Close ends every connection, and waits for them.
func (s *Server) Close() {
	s.end()
	<-s.stopped
}

func (s *Server) accept(listener net.Listener) {
	var running sync.WaitGroup
	defer close(s.stopped)
	defer running.Wait()
	for id := int64(1); ; id++ {
		raw, err := listener.Accept()
		switch {
		case err == nil:
			s.open.Add(1)
			running.Go(func() {
				defer s.open.Add(-1)
				newConn(s, raw, id).serve()
			})
		case s.taking.Err() != nil || errors.Is(err, net.ErrClosed):
			return
		default:
			s.backend.Log.Warn("could not accept a Redis connection", "error", err)
			pace.Sleep(s.taking, acceptPause)
		}
	}
}
