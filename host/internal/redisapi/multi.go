package redisapi

import (
	"context"
	"errors"
	"slices"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

const maxQueueBytes = kv.MaxTxnBytes + 4*kv.MaxTxnOps*overheadBytes

var queued = status("QUEUED")

// multi is what lies between MULTI and EXEC.
type multi struct {
	open bool
	// doomed says that a command could not be queued, so none may run.
	doomed bool
	// The queue is parsed at EXEC, when it is known which of its expiries have passed.
	queue []queuedCommand
	share share
}

type queuedCommand struct {
	parse func(arguments) step
	args  arguments
}

// watches is what WATCH has seen.
type watches struct {
	versions map[string]kv.Version
	// failed says that a WATCH has failed, so an EXEC sent behind it must not run unguarded.
	failed bool
	share  share
}

func (c *conn) beginMulti(arguments) reply {
	if c.multi.open {
		return errorf("MULTI calls can not be nested")
	}
	c.multi.open = true
	return okay
}

func (c *conn) enqueue(cmd command, args arguments) {
	m := &c.multi
	if args.word(0) == "unwatch" {
		cmd.parse = func(arguments) step { return constant(okay) } // EXEC ends the watches anyway
	}
	switch size := args.size(); {
	case cmd.parse == nil:
		c.refuse(errorf("'%s' cannot be part of a transaction: send it outside MULTI", args.word(0)))
	case m.doomed:
		c.out.write(queued)
	case len(m.queue) == kv.MaxTxnOps || m.share.bytes+size > maxQueueBytes:
		c.refuse(failure(op.ErrTxnTooLarge))
	case !m.share.grow(size):
		c.refuse(failure(errNoRoom))
	default:
		m.queue = append(m.queue, queuedCommand{cmd.parse, args})
		c.out.write(queued)
	}
}

func (c *conn) exec(arguments) reply {
	if !c.multi.open {
		return errorf("EXEC without MULTI")
	}
	defer c.endTransaction()
	if c.multi.doomed || c.watches.failed {
		return errExecAbort
	}
	steps := make([]step, len(c.multi.queue))
	for i, q := range c.multi.queue {
		steps[i] = q.parse(q.args)
	}
	return c.ask("exec", clusterTimeout, func(ctx context.Context, schema *client.Schema) (reply, error) {
		if c.server.budget.overspent() && slices.ContainsFunc(steps, step.reads) {
			return reply{}, errNoRoom
		}
		replies, err := atomically(ctx, schema, steps, runOptions{watched: c.watches.versions})
		if errors.Is(err, errWatchedChanged) {
			return nullArray, nil
		}
		return array(replies...), err
	})
}

// abortExec answers an EXEC that is malformed.
func (c *conn) abortExec() {
	c.flushBatch()
	c.endTransaction()
	c.out.write(coded("EXECABORT", "Transaction discarded because of: wrong number of arguments for 'exec' command"))
}

func (c *conn) discard(arguments) reply {
	if !c.multi.open {
		return errorf("DISCARD without MULTI")
	}
	c.endTransaction()
	return okay
}

func (c *conn) endTransaction() {
	c.multi.share.release()
	c.multi = multi{share: c.multi.share}
	c.watches.clear()
}

func (c *conn) watch(args arguments) reply {
	if c.multi.open {
		return errorf("WATCH inside MULTI is not allowed")
	}
	r := c.ask("watch", clusterTimeout, func(ctx context.Context, schema *client.Schema) (reply, error) {
		// Even for one key it is a transaction, so a schema that would refuse the EXEC says so now.
		found, err := schema.Txn(ctx, kv.Txn{Then: each(args[1:], kv.Get)})
		for i := 0; err == nil && i < len(found.Results); i++ {
			err = c.watches.add(string(args[1+i]), versionOf(found.Results[i]))
		}
		return okay, err
	})
	c.watches.failed = c.watches.failed || r.kind == kindError
	return r
}

func (c *conn) unwatch(arguments) reply {
	c.watches.clear()
	return okay
}

// add keeps the first version that it is given for a key.
func (w *watches) add(key string, version kv.Version) error {
	switch _, known := w.versions[key]; {
	case known:
		return nil
	case len(w.versions) == kv.MaxTxnOps || w.share.bytes+len(key) > kv.MaxTxnBytes:
		return op.ErrTxnTooLarge
	case !w.share.grow(len(key) + overheadBytes):
		return errNoRoom
	case w.versions == nil:
		w.versions = map[string]kv.Version{}
	}
	w.versions[key] = version
	return nil
}

func (w *watches) clear() {
	w.share.release()
	w.versions = nil
	w.failed = false
}
