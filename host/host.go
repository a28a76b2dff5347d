// Package host runs one host of a Caracal cluster inside a program, as
// `caracal serve` does.
//
//	h, err := host.Start(host.Config{Data: dir})
//	...
//	defer h.Close()
//	c, err := client.Dial(ctx, []string{h.Address()})
//
// A host listens from the moment it is started, and serves once it is a member:
// at once on a directory that it has used before, and otherwise when the cluster
// has formed or taken it in.
package host

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/host/internal/datadir"
	"github.com/caracal-kv/caracal/host/internal/httpapi"
	"github.com/caracal-kv/caracal/host/internal/metrics"
	"github.com/caracal-kv/caracal/host/internal/redisapi"
	"github.com/caracal-kv/caracal/internal/certs"
	"github.com/caracal-kv/caracal/internal/conns"
	"github.com/caracal-kv/caracal/internal/limits"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// MarkerFile names the file by which a host's data directory is known.
const MarkerFile = datadir.Marker

const handOverPoll = 10 * time.Millisecond

// Host is a running host.
type Host struct {
	config             Config
	mainPort, httpPort net.Listener
	http               *http.Server
	dir                *datadir.Dir
	// memory holds the replicas of schemas in memory.
	memory *store.Engine
	// share is this host's part of the process's open files and memory.
	share *limits.Share
	// certs is nil without Config.Certs.
	certs   *certs.Reloader
	metrics *metrics.Metrics
	// These are nil without Config.Redis.
	redisPort net.Listener
	redis     *redisapi.Server

	listener  *listener
	enrolment *enrolment
	gateway   gateway
	// member is nil until the host is a member. joined is closed once member is set.
	member atomic.Pointer[member]
	joined chan struct{}

	// lifetime ends when the host is closed or has a fault.
	lifetime    context.Context
	endLifetime context.CancelFunc
	// faulted ends at the first fault, with that fault as its cause.
	faulted context.Context
	fault   context.CancelCauseFunc
	running sync.WaitGroup
	close   func() error
}

// Start starts a host. It returns once the ports are bound and the directory is
// open, which may be before the cluster has formed. An error that is the
// Config's fault matches kv.ErrInvalid.
func Start(config Config) (*Host, error) {
	config, err := config.resolve()
	if err != nil {
		return nil, err
	}
	h := &Host{config: config, joined: make(chan struct{})}
	if err := h.takeShare(); err != nil {
		return nil, err
	}
	h.lifetime, h.endLifetime = context.WithCancel(context.Background())
	h.faulted, h.fault = context.WithCancelCause(context.Background())
	h.close = sync.OnceValue(func() error {
		closed := make(chan error, 1)
		go func() { closed <- h.closeOnce() }()
		return store.AwaitUnlessStuck(closed, h.faulted.Done())
	})
	h.listener = newListener(h)
	h.metrics = metrics.New(h.readMetrics)
	name, _, _ := net.SplitHostPort(config.HTTP)
	h.http = httpapi.NewServer(httpapi.Backend{
		Client: h.gatewayClient, Rights: h.gatewayRights, Ready: h.readiness, Metrics: h.metrics, Log: config.Log,
		Secured: config.Certs != "", Loopback: isLoopback(name), Memory: h.share.Memory,
	})
	if err := h.start(); err != nil {
		// Damage that a read has met is reported as a fault, which names the file.
		err = cmp.Or(h.Err(), err)
		_ = h.Close()
		return nil, err
	}
	return h, nil
}

// bindPorts opens the host's ports.
func (h *Host) bindPorts() (err error) {
	h.mainPort, err = h.bind(metrics.MainListener, h.config.Listen)
	if err != nil {
		return err
	}
	h.httpPort, err = h.bind(metrics.HTTPListener, h.config.HTTP)
	if err != nil {
		return err
	}
	if h.config.Redis != "" {
		h.redisPort, err = h.bind(metrics.RedisListener, h.config.Redis)
	}
	return err
}

func (h *Host) start() (err error) {
	if err := h.loadCerts(); err != nil {
		return err
	}
	// The ports come first, so that a port that is in use leaves no directory behind.
	if err := h.bindPorts(); err != nil {
		return err
	}
	h.dir, err = datadir.Open(store.Options{
		FS: h.config.Env.FS, Dir: h.config.Data, CacheBytes: h.config.CacheBytes, Log: h.config.Log, Fault: h.fail,
		Gate: h.config.Env.DiskGate, OpenFiles: h.share.EngineFiles,
	}, h.config.highestLevel())
	if err != nil {
		return err
	}
	identity, err := h.dir.Identity(h.config.Env.Rand)
	if err != nil {
		return err
	}
	self := h.describe(identity)
	h.warnIfCertLacksName(self.Address)
	h.enrolment = newEnrolment(h.config, h.dir, identity, self, h.member.Load)
	h.config.Log.Info("listening", "address", h.Address(), "http", h.HTTPAddress(), "data", h.config.Data)
	h.logLimits()
	if identity.Host == 0 {
		h.running.Go(func() { h.enrol(self) })
	} else if err := h.becomeMember(identity, self); err != nil {
		return err
	}
	h.startBackgroundTasks()
	return nil
}

// startBackgroundTasks starts the checks of the host's resources, and begins to serve its ports.
func (h *Host) startBackgroundTasks() {
	h.running.Go(h.watchStalls)
	h.running.Go(func() { pace.Every(h.lifetime, fileCheckInterval, h.dir.Engine.CheckFiles) })
	h.running.Go(func() { h.watchRoom(kv.Disk, h.dir.Engine.Full, "the disk is full", "the disk has room again") })
	h.running.Go(func() {
		h.watchRoom(kv.Memory, h.memoryFull, "the memory store is full", "the memory store has room again")
	})
	h.running.Go(func() { pace.Every(h.lifetime, conns.SweepInterval, h.share.Connections.Sweep) })
	h.running.Go(func() { h.listener.accept(h.mainPort) })
	h.running.Go(func() { _ = h.http.Serve(h.httpPort) })
	if h.redisPort != nil {
		h.startRedis()
	}
}

// describe returns this host as the table should show it.
func (h *Host) describe(identity datadir.Identity) lut.Host {
	self := lut.Host{
		ID: identity.Host, Nonce: identity.Nonce, Zone: h.config.Zone, Capacity: h.config.CapacityBytes,
		Address: cmp.Or(h.config.Advertise, h.config.Listen),
	}
	if name, port, _ := net.SplitHostPort(self.Address); port == "0" {
		_, port, _ = net.SplitHostPort(h.Address())
		self.Address = net.JoinHostPort(name, port)
	}
	if usage, err := h.config.Env.FS.GetDiskUsage(h.config.Data); err == nil && self.Capacity == 0 {
		self.Capacity = int64(usage.TotalBytes)
	}
	return self
}

// enrol makes a new host a member, or records a fault if it cannot become one.
func (h *Host) enrol(self lut.Host) {
	identity, err := h.enrolment.run(h.lifetime)
	if err == nil {
		self.ID = identity.Host
		err = h.becomeMember(identity, self)
	}
	if err != nil && h.lifetime.Err() == nil {
		h.fail(err)
	}
}

func (h *Host) becomeMember(identity datadir.Identity, self lut.Host) error {
	m, err := startMember(h.config, h.dir, h.memory, identity.Cluster, self, h.metrics, h.fail)
	if err != nil {
		return err
	}
	h.member.Store(m)
	close(h.joined)
	h.config.Log.Info("serving", "cluster", identity.Cluster, "host", identity.Host, "vnodes", len(m.vnodes.All()))
	return nil
}

// fail records a fault after which the host must not go on. The host stops answering at
// once, whether or not its program is watching Done.
func (h *Host) fail(err error) {
	if h.faulted.Err() == nil {
		h.config.Log.Error("the host must stop", "error", err)
	}
	h.fault(err)
	h.endLifetime()
}

// Address returns the address on which the host listens for clients.
func (h *Host) Address() string { return h.mainPort.Addr().String() }

// HTTPAddress returns the address of the host's HTTP routes.
func (h *Host) HTTPAddress() string { return h.httpPort.Addr().String() }

// Joined is closed once the host is a member and runs its vnodes. They may not have
// caught up: before you restart another host, wait for this one's /readyz.
func (h *Host) Joined() <-chan struct{} { return h.joined }

// Done is closed if the host cannot go on, as when its disk fails. The program
// should then Close it.
func (h *Host) Done() <-chan struct{} { return h.faulted.Done() }

// Err returns why Done is closed, or nil.
func (h *Host) Err() error { return context.Cause(h.faulted) }

// Shutdown hands over the partitions that the host leads and answers the requests that it
// has begun, for as long as ctx allows, and then closes it. Clients notice less than they do of Close.
func (h *Host) Shutdown(ctx context.Context) error {
	if m := h.member.Load(); m != nil && h.lifetime.Err() == nil {
		m.leave()
		for m.scheduler.HandingOver() && pace.Sleep(ctx, handOverPoll) {
		}
		if h.redis != nil {
			h.redis.Shutdown(ctx)
		}
		_ = h.http.Shutdown(ctx)
		h.listener.drain(ctx)
	}
	return h.Close()
}

// Close stops the host. It loses nothing that was acknowledged by a schema on disk,
// and may be called more than once. After a failure of the disk it waits at most 3 s
// for the storage engine, which then keeps the directory locked until the process ends.
func (h *Host) Close() error { return h.close() }

func (h *Host) closeOnce() error {
	defer h.share.Leave()
	h.endLifetime()
	_ = h.http.Close()
	for _, port := range []net.Listener{h.mainPort, h.httpPort, h.redisPort} {
		if port != nil {
			_ = port.Close()
		}
	}
	if h.redis != nil {
		h.redis.Close()
	}
	h.gateway.close()
	h.running.Wait()
	h.listener.close()
	if m := h.member.Load(); m != nil {
		m.close()
	}
	if h.dir == nil {
		return h.memory.Close()
	}
	return errors.Join(h.memory.Close(), h.dir.Close())
}
