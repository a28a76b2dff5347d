package client

import (
	"context"

	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
)

// Split makes key a boundary between partitions, which the balancer keeps.
//
// Split, Merge and Move return once the change is carried out. If the cluster
// has had to give it up, as when a host died, the error is kv.ErrRefused.
func (s *Schema) Split(ctx context.Context, key []byte) error {
	return change(ctx, s.client, wire.Split, wire.PartitionChange{Schema: s.name, Key: key})
}

// Merge removes the boundary at key, whoever made it.
func (s *Schema) Merge(ctx context.Context, key []byte) error {
	return change(ctx, s.client, wire.Merge, wire.PartitionChange{Schema: s.name, Key: key})
}

// Move moves the replica of key's partition that is on the host from to the host to.
// Unless the balancer is paused, it may move the replica again.
func (s *Schema) Move(ctx context.Context, key []byte, from, to kv.HostID) error {
	return change(ctx, s.client, wire.Move, wire.PartitionChange{Schema: s.name, Key: key, From: from, To: to})
}

// DrainHost has a host give all its replicas to others. It returns once that
// is recorded; Status shows the host as kv.HostDrained when it is done. If too
// few hosts would be left for some schema, the error is kv.ErrRefused.
func (c *Client) DrainHost(ctx context.Context, id kv.HostID) error {
	return change(ctx, c, wire.Drain, wire.HostChange{Host: id})
}

// CancelDrain lets a draining or drained host hold replicas again.
func (c *Client) CancelDrain(ctx context.Context, id kv.HostID) error {
	return change(ctx, c, wire.Drain, wire.HostChange{Host: id, Cancel: true})
}

// RemoveHost takes a host out of the cluster for good. It must hold no replica,
// or be down: then its replicas are rebuilt at once. If some partition would be
// left without a majority, the error is kv.ErrRefused.
func (c *Client) RemoveHost(ctx context.Context, id kv.HostID) error {
	return change(ctx, c, wire.Remove, wire.HostChange{Host: id})
}

// PauseBalancer stops the cluster from splitting, merging and balancing by
// itself. It still repairs and drains, and finishes what it has begun.
func (c *Client) PauseBalancer(ctx context.Context) error { return change(ctx, c, wire.Pause, true) }

// ResumeBalancer undoes PauseBalancer.
func (c *Client) ResumeBalancer(ctx context.Context) error { return change(ctx, c, wire.Pause, false) }

// Balance returns how even the cluster is, and what it is doing about that.
func (c *Client) Balance(ctx context.Context) (kv.Balance, error) {
	return query(ctx, c, wire.Balance, wire.None{})
}

// Decisions returns the last changes to the cluster's layout, at most limit,
// the oldest first. The cluster keeps some thousands.
func (c *Client) Decisions(ctx context.Context, limit int) ([]kv.Decision, error) {
	return query(ctx, c, wire.Decisions, limit)
}
