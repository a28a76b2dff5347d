package dataplane

import (
	"context"
	"sync"
	"time"
)

// workQueue does some work on items, a few at a time, and never twice at once on one item. It
// holds each item at most once, and has no goroutine while it is empty.
type workQueue[Item comparable] struct {
	ctx     context.Context
	work    func(context.Context, Item)
	running sync.WaitGroup

	mu          sync.Mutex
	idleWorkers int
	waiting     []Item
	// wanted has the items whose work is yet to begin, busy those whose work has begun, and
	// delayed those for which a timer runs. An item that is busy may be wanted again.
	wanted, busy, delayed map[Item]bool
}

func newWorkQueue[Item comparable](ctx context.Context, workers int, work func(context.Context, Item)) *workQueue[Item] {
	return &workQueue[Item]{
		ctx:         ctx,
		work:        work,
		idleWorkers: workers,
		wanted:      map[Item]bool{},
		busy:        map[Item]bool{},
		delayed:     map[Item]bool{},
	}
}

// close waits for the work under way. The queue's context must have ended.
func (q *workQueue[Item]) close() {
	q.mu.Lock()
	q.waiting = nil
	q.mu.Unlock()
	q.running.Wait()
}

func (q *workQueue[Item]) add(item Item) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.wanted[item] || q.ctx.Err() != nil {
		return
	}
	q.wanted[item] = true
	if q.busy[item] {
		return // Its worker queues it again.
	}
	q.waiting = append(q.waiting, item)
	if q.idleWorkers > 0 {
		q.idleWorkers--
		q.running.Go(q.run)
	}
}

func (q *workQueue[Item]) addAfter(item Item, delay time.Duration) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.delayed[item] {
		return
	}
	q.delayed[item] = true
	time.AfterFunc(delay, func() {
		q.mu.Lock()
		delete(q.delayed, item)
		q.mu.Unlock()
		q.add(item)
	})
}

func (q *workQueue[Item]) run() {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.waiting) > 0 && q.ctx.Err() == nil {
		item := q.waiting[0]
		clear(q.waiting[:1])
		q.waiting = q.waiting[1:]
		delete(q.wanted, item)
		q.busy[item] = true

		q.mu.Unlock()
		q.work(q.ctx, item)
		q.mu.Lock()

		delete(q.busy, item)
		if q.wanted[item] {
			q.waiting = append(q.waiting, item)
		}
	}
	q.idleWorkers++
}
