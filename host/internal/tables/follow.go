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
	// maxTableBytes bounds a fetched table at several times the largest meant for.
	maxTableBytes = 2 << 30
)

// Follow feeds deltas to feed until ctx ends.
func Follow(ctx context.Context, self kv.HostID, feed *lut.Feed, others *peers.Peers, log *slog.Logger) {
	// Moving on after each quiet spell means that a source which is cut off from
	// the zero partition holds a host back only for that long.
	for turn, failures := int(self), 0; ctx.Err() == nil; {
		source := pick(feed.Table(), self, turn, failures)
		if source == 0 {
			_, _ = feed.WaitFor(ctx, feed.Table().Version+1)
			continue
		}
		news, err := catchUp(ctx, feed, others.Caller(source), log)
		if !news {
			turn++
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

// pick returns a host of the zero partition. When none has answered, that may
// have moved since this table was made, so every other try goes to any host.
func pick(table *lut.Table, self kv.HostID, turn, failures int) kv.HostID {
	sources := slices.Clone(table.ZeroHosts())
	if failures >= len(sources) && failures%2 == 0 {
		sources, turn = nil, turn/2
		for _, host := range table.Hosts() {
			sources = append(sources, host.ID)
		}
	}
	sources = slices.DeleteFunc(sources, func(id kv.HostID) bool { return id == self })
	if len(sources) == 0 {
		return 0
	}
	return sources[turn%len(sources)]
}

func catchUp(ctx context.Context, feed *lut.Feed, source *wire.Caller, log *slog.Logger) (news bool, err error) {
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
	for want := (pieceQuery{}); len(encoded) < maxTableBytes; {
		got, err := tablePiece.Call(ctx, source, want)
		if err != nil {
			return nil, err
		}
		if encoded = append(encoded, got.Bytes...); got.Last {
			return lut.Decode(encoded)
		}
		want = pieceQuery{Version: got.Version, Offset: len(encoded)}
	}
	return nil, fmt.Errorf("the lookup table is over %d bytes", maxTableBytes)
}
