package host

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/bootstrap"
	"github.com/caracal-kv/caracal/host/internal/datadir"
	"github.com/caracal-kv/caracal/host/internal/tables"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/vnode"
)

const (
	// enrolTimeout bounds one request, so that a newcomer keeps being heard.
	enrolTimeout = 2 * time.Second
	// listenFirst is how long a bootstrap server waits to be dialed by a cluster
	// that it belonged to before its directory was wiped. That takes a ping or two.
	listenFirst = 600 * time.Millisecond
	// refusedFor is how long a newcomer goes on asking while it is refused. The name that it
	// advertises may take a moment to resolve.
	refusedFor = 10 * time.Second
)

// enrolment runs the step machines of package bootstrap on the real network,
// clock and disk: for this host until it is a member, and for others after.
type enrolment struct {
	config   Config
	dir      *datadir.Dir
	self     lut.Host
	member   func() *member
	handlers wire.Handlers

	mu     sync.Mutex
	server *bootstrap.Server // nil unless this host is, or was, the bootstrap server
	// waitingFor says why this host is not a member yet.
	waitingFor string
	// expected is the hello of a member that takes this address for another host's.
	expected *wire.Hello
}

func newEnrolment(config Config, dir *datadir.Dir, identity datadir.Identity, self lut.Host, member func() *member) *enrolment {
	e := &enrolment{config: config, dir: dir, self: self, member: member, handlers: wire.Handlers{}, waitingFor: "its start"}
	bootstrap.Enrol.Handle(e.handlers, e.answer)
	if identity.Seed != nil {
		e.server = bootstrap.Restore(identity.Seed)
	} else if identity.Host == 0 && config.Bootstrap > 0 {
		e.server = bootstrap.NewServer(self, config.highestLevel(), config.Bootstrap, e.newCluster)
	}
	return e
}

func (e *enrolment) newCluster() string {
	var name [8]byte
	if _, err := io.ReadFull(e.config.Env.Rand, name[:]); err != nil {
		panic(fmt.Sprintf("no randomness for the cluster's name: %v", err)) // as crypto/rand itself would
	}
	return hex.EncodeToString(name[:])
}

// answer answers another host's request.
func (e *enrolment) answer(ctx context.Context, request bootstrap.Request) (bootstrap.Answer, error) {
	if _, _, err := net.SplitHostPort(request.Host.Address); err != nil || len(request.Host.Address) > 512 || len(request.Host.Zone) > maxZoneBytes {
		return bootstrap.Answer{}, kv.ErrInvalid.Withf("the newcomer's address or zone is not valid")
	}
	if !e.serverKnows(request.Host) {
		if err := e.checkNewcomer(ctx, request.Host); err != nil {
			return bootstrap.Answer{}, err
		}
	}
	var answer bootstrap.Answer
	answered := false
	e.mu.Lock()
	if e.server != nil {
		answer, answered = e.server.Step(request)
	}
	e.mu.Unlock()
	m := e.member()
	if answered || m == nil {
		return answer, nil
	}
	if err := m.gate.Newcomer(request.Host.Nonce, request.Highest); err != nil {
		return answer, err
	}
	outcome, err := m.router.Command(ctx, zero.Admit(m.feed.Table(), request.Host, request.Highest))
	if err == nil {
		// The newcomer fetches this host's table, and must be in it.
		_, err = m.feed.WaitFor(ctx, outcome.Version)
	}
	return bootstrap.Answer{Instruction: bootstrap.Joined, Cluster: m.cluster, Host: outcome.Host}, err
}

func (e *enrolment) serverKnows(newcomer lut.Host) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.server != nil && e.server.Knows(newcomer)
}

// noteCaller takes the hello of whoever has dialed this host before it is a member.
func (e *enrolment) noteCaller(hello wire.Hello) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if hello.Role == wire.RoleMember && hello.To != 0 {
		e.expected = &hello
	}
}

// notYet returns why the host cannot serve.
func (e *enrolment) notYet() error {
	e.mu.Lock()
	defer e.mu.Unlock()
	return kv.ErrUnavailable.Withf("the host is not in a cluster yet: it is waiting for %s", e.waitingFor)
}

func (e *enrolment) waitFor(format string, args ...any) {
	what := fmt.Sprintf(format, args...)
	e.mu.Lock()
	defer e.mu.Unlock()
	if what != e.waitingFor {
		e.waitingFor = what
		e.config.Log.Info("waiting", "for", what)
	}
}

func (e *enrolment) waitForHosts(have, want int) {
	if have < want {
		e.waitFor("%d hosts, of which %d have come: start the others with --join", want, have)
	} else {
		e.waitFor("the cluster to boot")
	}
}

// run makes this host a member, durably, and returns its identity.
func (e *enrolment) run(ctx context.Context) (datadir.Identity, error) {
	if e.server == nil {
		return e.ask(ctx)
	}
	for start := time.Now(); ; {
		e.mu.Lock()
		e.server.Tick()
		place, expected := e.server.Decision(), e.expected
		have, want := e.server.Count()
		e.mu.Unlock()
		if expected != nil {
			return datadir.Identity{}, kv.ErrRefused.Withf("cluster %.40q expects its host %d at this address, but the data directory is new: "+
				"to join that cluster as a new host, pass --join %.80q and no --bootstrap", expected.Cluster, expected.To, expected.Address)
		}
		if place != nil && time.Since(start) >= listenFirst {
			identity, err := e.settle(place, nil)
			if err == nil {
				e.mu.Lock()
				e.server.Boot()
				e.mu.Unlock()
			}
			return identity, err
		}
		if e.waitForHosts(have, want); !pace.Sleep(ctx, bootstrap.TickInterval) {
			return datadir.Identity{}, ctx.Err()
		}
	}
}

func (e *enrolment) ask(ctx context.Context) (datadir.Identity, error) {
	callers := map[string]*wire.Caller{}
	for _, address := range e.config.Join {
		callers[address] = wire.NewCallerAt(e.config.Env.Network.Dial, address, wire.Hello{Role: wire.RoleNewcomer})
		defer callers[address].Close()
	}
	newcomer := bootstrap.NewNewcomer(e.self, e.config.highestLevel(), e.config.Join)
	checked := map[string]bool{}
	// refusedSince is zero unless every answer since then has been a refusal.
	var refusedSince time.Time
	for {
		address, request := newcomer.Request()
		var answer bootstrap.Answer
		var err error
		if !checked[address] {
			err = e.checkContact(ctx, address)
			checked[address] = err == nil
		}
		if err == nil {
			asking, cancel := context.WithTimeout(ctx, enrolTimeout)
			answer, err = bootstrap.Enrol.Call(asking, callers[address], request)
			cancel()
		}
		switch refused := errors.Is(err, kv.ErrRefused); {
		case err == nil:
			refusedSince = time.Time{}
		case refused && refusedSince.IsZero():
			refusedSince = time.Now()
		case refused && time.Since(refusedSince) >= refusedFor:
			return datadir.Identity{}, fmt.Errorf("cannot join the cluster: %w", err)
		}
		var table *lut.Table
		if err == nil && answer.Instruction == bootstrap.Joined {
			table, err = e.fetchTable(ctx, address, answer)
		}
		if err != nil {
			newcomer.Failed()
			e.waitFor("an answer at --join: %v", err)
		} else if place := newcomer.Step(answer); place != nil {
			return e.settle(place, table)
		} else if answer.Instruction == bootstrap.Elsewhere {
			e.waitFor("%s to be in a cluster: --join must name the host with --bootstrap, or a member", address)
		} else {
			e.waitForHosts(answer.Have, answer.Want)
		}
		if answer.Instruction != bootstrap.TakeSeed && !pace.Sleep(ctx, bootstrap.TickInterval) {
			return datadir.Identity{}, ctx.Err()
		}
	}
}

func (e *enrolment) fetchTable(ctx context.Context, address string, joined bootstrap.Answer) (*lut.Table, error) {
	hello := wire.Hello{Role: wire.RoleMember, Cluster: joined.Cluster, From: joined.Host, Address: e.self.Address, Highest: e.config.highestLevel()}
	source := wire.NewCallerAt(e.config.Env.Network.Dial, address, hello)
	defer source.Close()
	return tables.Fetch(ctx, source)
}

// settle stores the host's identity, its first table and, for a founder of the
// zero partition, its replica of that: all or nothing. A place with a seed needs
// no table.
func (e *enrolment) settle(place *bootstrap.Place, table *lut.Table) (identity datadir.Identity, err error) {
	identity = datadir.Identity{Nonce: e.self.Nonce, Cluster: place.Cluster, Host: place.Host}
	batch := e.dir.Engine.NewBatch()
	defer func() { batch.Discard() }()
	if seed := place.Seed; seed != nil {
		if table, err = seed.Genesis(batch); err != nil {
			return identity, err
		}
		d := seed.Zero()
		if _, founder := d.On(place.Host); founder {
			vnode.WriteInitial(&batch.Writes, &d)
		} else {
			batch.Discard()
			batch = e.dir.Engine.NewBatch()
		}
		if e.server != nil {
			identity.Seed = seed
		}
	}
	// The mark comes first, so that no older build can open what a member of this level has stored.
	if err := e.dir.MarkNew(table.Level()); err != nil {
		return identity, err
	}
	if _, err := tables.Write(&batch.Writes, table); err != nil {
		return identity, err
	}
	return identity, e.dir.Commit(&batch.Writes, identity)
}
