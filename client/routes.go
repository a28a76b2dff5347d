package client

import (
	"bytes"
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

const (
	fetchTimeout = 2 * time.Second
	// refreshEvery keeps a client whose requests are all misrouted from
	// fetching a page for each.
	refreshEvery = 500 * time.Millisecond
	// refreshIdle keeps an idle client from being left with only hosts that have gone.
	refreshIdle = 30 * time.Second
	// replicaOffsets is a multiple of every number of replicas, so that a random offset below it
	// picks each replica equally often.
	replicaOffsets = 420
)

// routes knows which host serves a key. A client that has it is called thick.
//
// It has two sources. pages are the pages of the lookup table that the client has touched.
// corrections are what replies to misrouted requests have said, and are consulted first, as they can
// be newer than the table. Either may be wrong without harm: the host then forwards the request.
type routes struct {
	hosts       *hosts
	pages       lut.Cache
	corrections lut.Corrections
	// fetching is held while a missing page is fetched, so that a burst of
	// first requests fetches it once.
	fetching chan struct{}
	// joined is how many hosts had joined when a page was last fetched.
	joined atomic.Uint32
	// stale takes a key whose page should be fetched again.
	stale   chan []byte
	running sync.WaitGroup
}

func newRoutes(life context.Context, hosts *hosts) *routes {
	r := &routes{hosts: hosts, fetching: make(chan struct{}, 1), stale: make(chan []byte)}
	r.running.Go(func() { r.refresh(life) })
	return r
}

func (r *routes) close() { r.running.Wait() }

// hostFor returns the host to send a key's request to, or zero if none of its
// hosts is known and usable. Then any other host can forward the request.
func (r *routes) hostFor(ctx context.Context, key []byte, failures int, anyReplica bool) kv.HostID {
	offset := 0
	if anyReplica {
		offset = rand.IntN(replicaOffsets)
	}
	if route := r.corrections.Find(key); route != nil {
		leader := route.Leader
		if anyReplica {
			leader = 0
		}
		if host := lut.Choose(leader, route.Hosts, offset, r.hosts.usable); host != 0 {
			return host
		}
	}
	group := r.pages.HostsFor(key)
	if group == nil {
		group = r.fetchMissing(ctx, key)
	}
	return lut.Choose(0, group, failures+offset, r.hosts.usable)
}

// learn takes what the reply from a host says of where key is served.
func (r *routes) learn(key []byte, from kv.HostID, reply *wire.Reply) {
	pageIsStale := r.corrections.Note(key, from, 1, reply)
	hostsHaveJoined := reply.Joined > r.joined.Load()
	if !pageIsStale && !hostsHaveJoined {
		return
	}
	select {
	case r.stale <- bytes.Clone(key):
	default:
	}
}

func (r *routes) fetchMissing(ctx context.Context, key []byte) []kv.HostID {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	select {
	case r.fetching <- struct{}{}:
		defer func() { <-r.fetching }()
	case <-ctx.Done():
		return nil
	}
	if r.pages.HostsFor(key) == nil {
		r.fetch(ctx, key)
	}
	return r.pages.HostsFor(key)
}

// refresh fetches pages again that have proved stale, and with them the hosts'
// addresses.
func (r *routes) refresh(life context.Context) {
	key := []byte{}
	for {
		select {
		case key = <-r.stale:
		case <-time.After(refreshIdle):
		case <-life.Done():
			return
		}
		ctx, cancel := context.WithTimeout(life, fetchTimeout)
		r.fetch(ctx, key)
		cancel()
		pace.Sleep(life, refreshEvery)
	}
}

// fetch gets the page of the lookup table that holds key. It may fail:
// without the page a request only takes one more hop.
func (r *routes) fetch(ctx context.Context, key []byte) {
	from := r.hosts.anyHost()
	excerpt, err := wire.FetchExcerpt.Call(ctx, from, key)
	if err == nil {
		r.hosts.learn(excerpt.Hosts)
		r.joined.Store(excerpt.Joined)
		err = r.pages.Add(excerpt)
	}
	if err != nil {
		r.hosts.failed(from)
	}
}
