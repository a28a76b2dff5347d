package vnode

import (
	"context"
	"sync"
	"time"
)

// workQueue does some work on vnodes, a few at a time, and on each only once at a time.
// It holds each at most once, and has no goroutine while it is empty.
type workQueue struct {
	ctx     context.Context
	work    func(context.Context, *Vnode)
	running sync.WaitGroup

	mu      sync.Mutex
	workers int
	waiting []*Vnode
	// wanted has those for which work is yet to begin, and busy those for which it has.
	wanted, busy, delayed map[*Vnode]bool
}

func newWorkQueue(ctx context.Context, workers int, work func(context.Context, *Vnode)) *workQueue {
	return &workQueue{ctx: ctx, work: work, workers: workers, wanted: map[*Vnode]bool{}, busy: map[*Vnode]bool{}, delayed: map[*Vnode]bool{}}
}

// close waits for the work under way. The queue's context must have ended.
func (q *workQueue) close() {
	q.mu.Lock()
	q.waiting = nil
	q.mu.Unlock()
	q.running.Wait()
}

func (q *workQueue) add(v *Vnode) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.wanted[v] || q.ctx.Err() != nil {
		return
	}
	if q.wanted[v] = true; q.busy[v] {
		return
	}
	if q.waiting = append(q.waiting, v); q.workers > 0 {
		q.workers--
		q.running.Go(q.run)
	}
}

func (q *workQueue) addAfter(v *Vnode, delay time.Duration) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.delayed[v] {
		return
	}
	q.delayed[v] = true
	time.AfterFunc(delay, func() {
		q.mu.Lock()
		delete(q.delayed, v)
		q.mu.Unlock()
		q.add(v)
	})
}

func (q *workQueue) run() {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.waiting) > 0 && q.ctx.Err() == nil {
		v := q.waiting[0]
		q.waiting[0], q.waiting, q.busy[v] = nil, q.waiting[1:], true
		delete(q.wanted, v)
		q.mu.Unlock()
		q.work(q.ctx, v)
		q.mu.Lock()
		if delete(q.busy, v); q.wanted[v] {
			q.waiting = append(q.waiting, v)
		}
	}
	q.workers++
}
