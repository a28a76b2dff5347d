package host

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/bootstrap"
	"github.com/caracal-kv/caracal/host/internal/datadir"
	"github.com/caracal-kv/caracal/host/internal/tables"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/vnode"
)

const (
	// enrolTimeout bounds one request, so that the bootstrap server keeps hearing from a newcomer.
	enrolTimeout = 2 * time.Second
	// formerClusterWait is how long a bootstrap server waits before it forms a cluster. If its directory
	// has been wiped, its former cluster dials it within a ping or two.
	formerClusterWait = 600 * time.Millisecond
	// refusalPatience is how long a newcomer goes on asking while it is refused. The name that it
	// advertises may take a moment to resolve.
	refusalPatience = 10 * time.Second
)

// enrolment runs the step machines of package bootstrap on the real network,
// clock and disk. This file makes this host a member, and newcomers.go answers other hosts that ask to
// become members.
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
	// expected is the hello of a member that has dialed this address to reach a host of its own cluster.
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

// noteCaller records the hello of a member that has dialed this host before this host is a member.
func (e *enrolment) noteCaller(hello wire.Hello) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if hello.Role == wire.RoleMember && hello.To != 0 {
		e.expected = &hello
	}
}

// errNotMember returns why the host cannot serve.
func (e *enrolment) errNotMember() error {
	e.mu.Lock()
	defer e.mu.Unlock()
	return kv.ErrUnavailable.Withf("the host is not in a cluster yet: it is waiting for %s", e.waitingFor)
}

// waitFor records and logs what the host is waiting for.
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
		e.waitFor("the cluster to form")
	}
}

// run makes this host a member, durably, and returns its identity.
func (e *enrolment) run(ctx context.Context) (datadir.Identity, error) {
	if e.server == nil {
		return e.join(ctx)
	}
	return e.formCluster(ctx)
}

// formCluster runs the bootstrap server until enough hosts have come.
func (e *enrolment) formCluster(ctx context.Context) (datadir.Identity, error) {
	start := time.Now()
	for {
		e.mu.Lock()
		e.server.Tick()
		place := e.server.Decision()
		expected := e.expected
		have, want := e.server.Count()
		e.mu.Unlock()
		if expected != nil {
			return datadir.Identity{}, kv.ErrRefused.Withf("cluster %.40q expects its host %d at this address, but the data directory is new: "+
				"to join that cluster as a new host, pass --join %.80q and no --bootstrap", expected.Cluster, expected.To, expected.Address)
		}
		if place != nil && time.Since(start) >= formerClusterWait {
			identity, err := e.storeMembership(place, nil)
			if err == nil {
				e.mu.Lock()
				e.server.Boot()
				e.mu.Unlock()
			}
			return identity, err
		}
		e.waitForHosts(have, want)
		if !pace.Sleep(ctx, bootstrap.TickInterval) {
			return datadir.Identity{}, ctx.Err()
		}
	}
}

// join asks at the addresses of --join until a bootstrap server or a member takes this host in.
func (e *enrolment) join(ctx context.Context) (datadir.Identity, error) {
	callers := map[string]*wire.Caller{}
	for _, address := range e.config.Join {
		callers[address] = wire.NewCallerAt(e.config.Env.Network.Dial, address, wire.Hello{Role: wire.RoleNewcomer})
		defer callers[address].Close()
	}
	newcomer := bootstrap.NewNewcomer(e.self, e.config.highestLevel(), e.config.Join)
	// checked has the addresses whose host has been reached at the address that it advertises.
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
		refused := errors.Is(err, kv.ErrRefused)
		switch {
		case err == nil:
			refusedSince = time.Time{}
		case refused && refusedSince.IsZero():
			refusedSince = time.Now()
		case refused && time.Since(refusedSince) >= refusalPatience:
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
			return e.storeMembership(place, table)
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

// storeMembership stores in one batch the host's identity, its first table, and its replica of the
// zero partition if it is one of that partition's first hosts. If place has a seed, the table is made
// from the seed and the argument is ignored.
func (e *enrolment) storeMembership(place *bootstrap.Place, table *lut.Table) (identity datadir.Identity, err error) {
	identity = datadir.Identity{Nonce: e.self.Nonce, Cluster: place.Cluster, Host: place.Host}
	batch := e.dir.Engine.NewBatch()
	defer func() { batch.Discard() }()
	if seed := place.Seed; seed != nil {
		table, err = seed.Genesis(batch)
		if err != nil {
			return identity, err
		}
		d := seed.Zero()
		if _, holdsZero := d.On(place.Host); holdsZero {
			vnode.WriteInitial(&batch.Writes, &d)
		} else {
			// This host needs only the table, and not the zero partition's records.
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
