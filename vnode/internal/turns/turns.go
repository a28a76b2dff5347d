// Package turns lets clients that read, decide and write one key do so one after
// another. Without it all but one conflict each time, and the same may always lose.
//
// A turn is advice: it holds up no operation, and is lost with its leader.
package turns

import (
	"sync"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

const (
	maxTurn = time.Second
	// A caller goes ahead with no turn after maxWait, or if so many keys have one.
	maxWait = 10 * time.Second
	maxKeys = 4096
)

// Queues has those of one host. The zero value is ready.
type Queues struct {
	mu   sync.Mutex
	keys map[string]*queue
}

type queue struct {
	holder  kv.Version
	end     *time.Timer
	waiting []waiter
}

type waiter struct {
	replication.Call
	since time.Time
}

// Serve takes an op.Queue.
func (q *Queues) Serve(call replication.Call) {
	o := call.Op()
	key := string(o.Key)
	if o.Number <= 0 {
		q.pass(key, o.Version)
	} else if q.join(key, call) {
		return
	}
	call.Finish(op.Result{})
}

// join reports whether the call has to wait.
func (q *Queues) join(key string, call replication.Call) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if one := q.keys[key]; one != nil {
		one.waiting = append(one.waiting, waiter{call, time.Now()})
		return true
	}
	if q.keys == nil {
		q.keys = map[string]*queue{}
	}
	if len(q.keys) < maxKeys {
		q.keys[key] = new(queue)
		q.begin(key, call.Op())
	}
	return false
}

func (q *Queues) begin(key string, o *op.Op) {
	one, holder := q.keys[key], o.Version
	one.holder, one.end = holder, time.AfterFunc(min(time.Duration(o.Number), maxTurn), func() { q.pass(key, holder) })
}

// pass ends a turn, if it still lasts.
func (q *Queues) pass(key string, holder kv.Version) {
	var freed []waiter
	q.mu.Lock()
	if one := q.keys[key]; one != nil && one.holder == holder {
		one.end.Stop()
		late := 0
		for late < len(one.waiting) && time.Since(one.waiting[late].since) > maxWait {
			late++
		}
		if freed = one.waiting; late == len(freed) {
			delete(q.keys, key)
		} else {
			freed, one.waiting = freed[:late+1], freed[late+1:]
			q.begin(key, freed[late].Op())
		}
	}
	q.mu.Unlock()
	for i := range freed {
		freed[i].Finish(op.Result{Number: 1})
		freed[i] = waiter{}
	}
}
