package feed

import (
	"context"
	"log/slog"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/vnode/internal/fsm"
	"github.com/caracal-kv/caracal/vnode/internal/intents"
)

const (
	// maxWait is how long a request waits for a change.
	maxWait = 5 * time.Second
	// A request rests for commitRest after a commit that had no change for it, so that a busy
	// partition does not wake it for every commit.
	commitRest = 5 * time.Millisecond
)

// MaxClockLag is how far a watched partition's clock may fall behind the time. The clock of an idle
// partition stands still, and so would its watchers' positions, until their tombstones were collected.
func MaxClockLag(settings lut.Settings) time.Duration {
	return min(max(settings.KeepDeletes/4, maxWait), 30*time.Second)
}

// Replica is the replica that a request is served from.
type Replica interface {
	// Observe calls Feed.Observe under the lock of the replica's state.
	Observe(*Request) (Observation, *kv.Error)
	Leads() bool
}

// Server serves the watchers of one host.
type Server struct {
	Table func() *lut.Table
	Now   func() time.Time
	Log   *slog.Logger
	// Fault is told of an error after which the host must stop.
	Fault func(error)
}

// Serve answers an op.Follow or an op.CatchUp. It waits until it has something to say, but no
// longer than maxWait.
func (s *Server) Serve(ctx context.Context, replica Replica, call replication.Call) {
	request := newRequest(call.Op())
	timeout := time.NewTimer(maxWait)
	defer timeout.Stop()
	try := whichTry{first: true}
	for {
		result, wait := s.tryServe(replica, request, try)
		if wait == nil {
			call.Finish(result)
			return
		}
		if !try.first {
			pace.Sleep(ctx, commitRest)
		}
		try.first = false
		select {
		case <-wait:
		case <-timeout.C:
			try.last = true
		case <-ctx.Done():
			try.last = true
		}
	}
}

// Poll is Serve without the wait.
func (s *Server) Poll(replica Replica, o *op.Op) op.Result {
	result, _ := s.tryServe(replica, newRequest(o), whichTry{first: true, last: true})
	return result
}

// whichTry says which of a request's tries this is. The last try must give an answer.
type whichTry struct{ first, last bool }

// tryServe returns a result, or else a channel that is closed when it is worth trying again.
func (s *Server) tryServe(replica Replica, request *Request, try whichTry) (result op.Result, wait <-chan struct{}) {
	observed, failure := replica.Observe(request)
	defer observed.close()
	switch {
	case !replica.Leads():
		// This is checked after the observation, because a replica stops leading before its
		// records are destroyed.
		return op.Failed(op.ErrMisrouted), nil
	case failure != nil:
		return op.Failed(failure), nil
	case observed.snapshot != nil:
		return s.scan(request, &observed), nil
	case request.scan != noScan && try.last:
		return op.Failed(intents.ErrStillLocked), nil
	case request.scan != noScan:
		return op.Result{}, observed.nextCommit // An intent holds the resolved timestamp down.
	case try.first && s.lags(observed.answer.Clock):
		return op.Failed(op.ErrNeedsWatch), nil // The watcher sends an op.Watch, which advances the clock.
	}

	answer := &observed.answer
	answer.List, answer.Resolved, failure = observed.buffer.read(observed.keys, request.After, answer.Resolved, request.maxBytes)
	if failure != nil {
		return op.Failed(failure), nil
	}
	request.After = max(request.After, answer.Resolved) // The next try need not look at these again.
	hasNews := len(answer.List) > 0 || answer.Resume != nil
	reachedAwaited := request.awaited != 0 && answer.Resolved >= request.awaited
	if hasNews || reachedAwaited || try.last {
		return answer.Result(), nil
	}
	return op.Result{}, observed.nextCommit
}

func (s *Server) lags(clock kv.Version) bool {
	oldest := s.Now().Add(-MaxClockLag(s.Table().Settings))
	return clock < kv.Version(max(oldest.UnixNano(), 0))
}

func (s *Server) scan(request *Request, observed *Observation) op.Result {
	if request.scan != scanContents && request.After < observed.gcThreshold {
		return op.Failed(fsm.ErrCursorExpired)
	}
	if request.scan == scanChanges {
		s.Log.Debug("a watcher caught up by a scan")
	}
	answer := &observed.answer
	page := scan{
		request:         request,
		from:            observed.snapshot.Reader,
		resolved:        answer.Resolved,
		expiryThreshold: &observed.expiryThreshold,
		intents:         observed.intents,
		keys:            observed.keys,
		resume:          answer.Resume,
	}
	changes, err := page.changes()
	if err != nil {
		s.Fault(err)
		return op.Failed(kv.ErrUnavailable.Withf("the host's disk has failed"))
	}
	answer.List = changes
	answer.Resume = page.resume
	return answer.Result()
}
