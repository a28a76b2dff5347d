// Package manager carries out the work that the zero partition has recorded and not yet finished,
// and runs the balancer's global policy. It is part of the server and no API.
//
// Every host has a manager, which acts only while its host leads the zero partition. A manager keeps
// no state that its replacement needs. Each step is safe to repeat, and safe when a deposed manager
// takes it late, so a new manager starts from what the zero partition has recorded.
//
// The manager runs four loops side by side:
//   - schemas.go finishes the creation and the drop of schemas.
//   - plans.go carries out the open plans, with halt.go for halts.
//   - rounds.go finds dead hosts, and proposes repairs and balancing.
//   - memory.go proposes refills and halts after hosts with partitions in memory have restarted.
package manager

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/balancer/rounds"
	"github.com/caracal-kv/caracal/host/internal/survey"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
)

const (
	// leadershipPoll is how often a host checks whether it leads the zero partition.
	leadershipPoll = 100 * time.Millisecond
	// tryTimeout bounds one try of one step.
	tryTimeout = 5 * time.Second
	// retryPause follows a try that has failed.
	retryPause = 200 * time.Millisecond
	// maxCalls bounds the calls that are open at once for one schema.
	maxCalls = 64
)

// Router takes one try of a request to the leader of its partition. *router.Router implements it.
type Router interface {
	Do(ctx context.Context, o op.Op) op.Result
	Command(ctx context.Context, command zero.Command) (zero.Outcome, error)
	Query(ctx context.Context, query zero.Query) (zero.Answer, error)
}

// Surveyor asks the leaders of partitions for their state. *survey.Surveyor implements it.
type Surveyor interface {
	Page(ctx context.Context, table *lut.Table, r kv.Range, limit int, skip []kv.HostID) []survey.Partition
	Small(ctx context.Context, queries map[kv.HostID]rounds.SmallQuery) map[kv.HostID]rounds.SmallAnswer
}

// Manager is one host's manager.
type Manager struct {
	Self     kv.HostID
	Feed     *lut.Feed
	Router   Router
	Hosts    Hosts
	Surveyor Surveyor
	// LeadsZero reports whether this host leads the zero partition.
	LeadsZero func() bool
	// PlansChanged gets a signal when this host's replica of the zero partition opens or closes a plan.
	PlansChanged <-chan struct{}
	Policy       balancer.GlobalPolicy
	Log          *slog.Logger
}

// Run manages the cluster whenever this host leads the zero partition, until ctx ends.
func (m *Manager) Run(ctx context.Context) {
	for pace.Sleep(ctx, leadershipPoll) {
		if m.LeadsZero() {
			m.runWhileLeader(ctx)
		}
	}
}

func (m *Manager) runWhileLeader(ctx context.Context) {
	ctx, stop := context.WithCancel(ctx)
	var running sync.WaitGroup
	// planEnded lets the balancer take its next step as soon as a plan has ended.
	planEnded := make(chan struct{}, 1)
	running.Go(func() { m.finishSchemas(ctx) })
	running.Go(func() { m.runPlans(ctx, planEnded) })
	running.Go(func() { m.runRounds(ctx, planEnded) })
	running.Go(func() { m.repairAfterRestarts(ctx) })
	for pace.Sleep(ctx, leadershipPoll) {
		if !m.LeadsZero() {
			break
		}
	}
	stop()
	running.Wait()
}
