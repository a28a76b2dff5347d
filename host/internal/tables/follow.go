// Package tables keeps a host's copy of the lookup table up to date and on
// disk, and passes it on to other hosts. It is part of the server and no API.
//
// A host always has a request for the next deltas open at one of the zero
// partition's hosts. If it has missed more than they keep, it fetches the whole
// table. The copy on disk lets it serve after a restart while the zero
// partition is down.
package tables

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/host/internal/peers"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

const (
	retryPause = 100 * time.Millisecond
	// maxTableBytes bounds a fetched table at several times the size of the largest supported cluster's.
	maxTableBytes = 2 << 30
)

// Follow applies the zero partition's deltas to feed, until ctx ends.
//
// It changes to another source after each request that brings nothing. A source that is cut off from
// the zero partition therefore holds this host back for one pollTimeout at most.
func Follow(ctx context.Context, self kv.HostID, feed *lut.Feed, others *peers.Peers, log *slog.Logger) {
	// Starting from the host's id spreads the hosts over the sources.
	attempt := int(self)
	failures := 0
	for ctx.Err() == nil {
		source := pickSource(feed.Table(), self, attempt, failures)
		if source == 0 {
			_, _ = feed.WaitFor(ctx, feed.Table().Version+1)
			continue
		}
		advanced, err := catchUp(ctx, feed, others.Caller(source), log)
		if !advanced {
			attempt++
		}
		if err == nil {
			failures = 0
			continue
		}
		failures++
		log.Debug("could not follow the lookup table", "from", source, "error", err)
		pace.Sleep(ctx, retryPause*time.Duration(min(failures, 10)))
	}
}

// pickSource returns another host of the zero partition, or zero if there is none. If none of those
// hosts has answered, the zero partition may have moved since this table was made, so every second
// try then goes to any host.
func pickSource(table *lut.Table, self kv.HostID, attempt, failures int) kv.HostID {
	sources := slices.Clone(table.ZeroHosts())
	if failures >= len(sources) && failures%2 == 0 {
		sources = nil
		attempt /= 2
		for _, host := range table.Hosts() {
			sources = append(sources, host.ID)
		}
	}
	sources = slices.DeleteFunc(sources, func(id kv.HostID) bool { return id == self })
	if len(sources) == 0 {
		return 0
	}
	return sources[attempt%len(sources)]
}

// catchUp makes one request for deltas, and reports whether the source had anything newer.
func catchUp(ctx context.Context, feed *lut.Feed, source *wire.Caller, log *slog.Logger) (advanced bool, err error) {
	reply, err := nextDeltas.Call(ctx, source, feed.Table().Version)
	if err != nil {
		return false, err
	}
	if reply.Missed {
		table, err := Fetch(ctx, source)
		if err != nil {
			return false, err
		}
		log.Debug("fetched the whole lookup table", "version", table.Version)
		feed.Replace(table)
	}
	for i := range reply.Deltas {
		if err := feed.Apply(&reply.Deltas[i]); err != nil {
			return false, err
		}
	}
	return reply.Missed || len(reply.Deltas) > 0, nil
}

// Fetch returns another host's whole table.
func Fetch(ctx context.Context, source *wire.Caller) (*lut.Table, error) {
	var encoded []byte
	var want pieceQuery
	for len(encoded) < maxTableBytes {
		got, err := tablePiece.Call(ctx, source, want)
		if err != nil {
			return nil, err
		}
		encoded = append(encoded, got.Bytes...)
		if got.Last {
			return lut.Decode(encoded)
		}
		want = pieceQuery{Version: got.Version, Offset: len(encoded)}
	}
	return nil, fmt.Errorf("the lookup table is over %d bytes", maxTableBytes)
}
