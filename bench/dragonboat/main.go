// Command dragonboat is one of three hosts of the multi-Raft baseline, which
// `go run -C bench . dragonboat` builds and drives. It has its own module, as
// dragonboat pins old versions of libraries that etcd and Caracal use.
//
// It has two advantages over a store: its records are a map in memory, and its
// callers are in the leader's own process. Its log is synced.
package main

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"flag"
	"fmt"
	"log"
	mrand "math/rand/v2"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/lni/dragonboat/v4"
	"github.com/lni/dragonboat/v4/config"
	"github.com/lni/dragonboat/v4/logger"
	"golang.org/x/sync/errgroup"
)

var (
	data       = flag.String("data", "", "the host's directory")
	peers      = flag.String("peers", "", "the Raft addresses of all hosts")
	self       = flag.Uint64("self", 1, "which of them this is, from 1")
	listen     = flag.String("http", "", "where the driver calls")
	groups     = flag.Uint64("groups", 48, "how many groups all hosts have")
	records    = flag.Uint64("records", 100_000, "how many keys they have between them")
	valueBytes = flag.Int("value-bytes", 1000, "the size of a value")
	callers    = flag.Int("callers", 256, "how many writes are under way on all hosts together")
	quiesce    = flag.Bool("quiesce", false, "let idle groups stop their heartbeats")
)

func main() {
	flag.Parse()
	for _, name := range []string{"raft", "rsm", "transport", "dragonboat", "logdb", "config", "pebblekv"} {
		logger.GetLogger(name).SetLevel(logger.ERROR)
	}
	h, err := start()
	if err != nil {
		log.Fatal(err)
	}
	http.HandleFunc("POST /leaders", h.countLeaders)
	http.HandleFunc("POST /write", h.write)
	log.Fatal(http.ListenAndServe(*listen, nil))
}

type host struct{ *dragonboat.NodeHost }

func start() (host, error) {
	members := map[uint64]string{}
	for i, address := range strings.Split(*peers, ",") {
		members[uint64(i+1)] = address
	}
	// The same ticks as Caracal's.
	nodeHost, err := dragonboat.NewNodeHost(config.NodeHostConfig{NodeHostDir: *data, RTTMillisecond: 100, RaftAddress: members[*self]})
	for group := uint64(1); group <= *groups && err == nil; group++ {
		err = nodeHost.StartReplica(members, false, newMachine, config.Config{
			ShardID: group, ReplicaID: *self, ElectionRTT: 10, HeartbeatRTT: 2, CheckQuorum: true, PreVote: true, Quiesce: *quiesce,
		})
	}
	return host{nodeHost}, err
}

func (h host) led() (led []uint64) {
	for group := uint64(1); group <= *groups; group++ {
		if leader, _, known, err := h.GetLeaderID(group); err == nil && known && leader == *self {
			led = append(led, group)
		}
	}
	return led
}

func (h host) countLeaders(w http.ResponseWriter, _ *http.Request) {
	_, _ = fmt.Fprint(w, len(h.led()))
}

// write has this host's share of the callers write to the groups that it leads,
// for the duration in the query, and answers how many writes were committed.
func (h host) write(w http.ResponseWriter, r *http.Request) {
	duration, err := time.ParseDuration(r.FormValue("duration"))
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	led, start := h.led(), time.Now()
	var writes atomic.Int64
	var running errgroup.Group
	for range (*callers*len(led) + int(*groups)/2) / int(*groups) {
		running.Go(func() error {
			ctx, cancel := context.WithTimeout(r.Context(), duration+time.Minute)
			defer cancel()
			command := make([]byte, keyBytes+*valueBytes)
			_, _ = rand.Read(command)
			for ; time.Since(start) < duration; writes.Add(1) {
				binary.BigEndian.PutUint64(command, mrand.Uint64N(*records / *groups))
				if _, err := h.SyncPropose(ctx, h.GetNoOPSession(led[mrand.IntN(len(led))]), command); err != nil {
					return err
				}
			}
			return nil
		})
	}
	if err := running.Wait(); err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	_, _ = fmt.Fprint(w, writes.Load())
}
