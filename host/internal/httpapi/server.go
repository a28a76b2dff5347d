package httpapi

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/internal/limits"
	"github.com/caracal-kv/caracal/kv"
)

const (
	// clusterTimeout is how long a request waits for the cluster.
	clusterTimeout = 10 * time.Second
	// A peer has stallTimeout for its headers, and then for each progressBytes
	// of a body. One deadline for a whole body would either cut off a large
	// value on a slow link or let a dead peer hold its memory for minutes.
	stallTimeout  = 10 * time.Second
	progressBytes = 64 << 10
	idleTimeout   = 2 * time.Minute
	// maxHeaderBytes has room for a scan with a cursor and two bounds of the
	// greatest length, every byte of them percent-encoded.
	maxHeaderBytes = 96 << 10
)

// Backend is what the routes need of their host.
type Backend struct {
	// Client returns a thin client wired to this host, with a token's rights. It fails
	// with a kv error for a wrong token, and while the host is not a member.
	Client func(ctx context.Context, token string) (*client.Client, error)
	// Rights is for what the host answers without a client.
	Rights  func(ctx context.Context, token string) (*kv.Rights, error)
	Metrics http.Handler
	// Secured says that the host has certificates, and Loopback that it listens only there.
	Secured, Loopback bool
	// Ready returns nil when the host is ready, or else says why it is not.
	Ready func(ctx context.Context) error
	Log   *slog.Logger
	// Memory sizes the budget for bodies.
	Memory limits.Memory
}

// NewServer returns a server of the routes, for the caller to start and stop.
func NewServer(b Backend) *http.Server {
	b.Log = cmp.Or(b.Log, slog.Default())
	closing, end := context.WithCancel(context.Background())
	server := &http.Server{
		ConnContext:       withConn,
		ConnState:         noteState,
		Handler:           &gateway{backend: b, budget: newBudget(b.Memory), closing: closing},
		ReadHeaderTimeout: stallTimeout,
		// readBody extends this as a value arrives. It is set here for the
		// bodies that no route reads, which net/http waits for and discards.
		ReadTimeout:    stallTimeout,
		IdleTimeout:    idleTimeout,
		MaxHeaderBytes: maxHeaderBytes,
		// What net/http logs is mostly about peers, which an operator can do nothing about.
		ErrorLog:                     slog.NewLogLogger(b.Log.Handler(), slog.LevelDebug),
		DisableGeneralOptionsHandler: true,
	}
	server.RegisterOnShutdown(end)
	return server
}

type gateway struct {
	backend Backend
	budget  *budget
	closing context.Context
}

func (g *gateway) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	x := &exchange{w: w, r: r, backend: &g.backend, share: share{budget: g.budget}, closing: g.closing}
	defer x.share.release()
	err := admitConnection(w, r)
	if err == nil {
		err = x.dispatch()
	}
	if err != nil {
		x.fail(err)
	}
}
