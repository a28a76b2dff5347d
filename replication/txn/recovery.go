package txn

import (
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/lut"
)

// maxTasks bounds the tasks of a Recovery that run at once. It is high, so that the tasks which wait
// for one unavailable partition leave room for others.
const maxTasks = 1024

// Recovery finishes what attempts have left in the partitions that one host leads.
//
// The goal is that no key stays locked, and no transaction record stays stored, because a coordinator
// has died or given up. Nobody is told when that happens, and a new leader knows only what its
// partition stores. So the driver calls Scan at intervals with all that is stored, and Scan returns
// a task for each of these cases:
//
//   - Intents that the previous scan has seen too. The task pushes their attempt and resolves them.
//   - A transaction record that the previous scan has seen too. The task resolves all the intents that
//     the record lists, in whatever partitions. That makes the record obsolete.
//   - Obsolete transaction records. One task deletes all of a partition's, so that a transaction
//     needs no log entry of its own for that.
//
// The invariant is that a record is deleted only after all its intents are resolved. If records simply
// expired, a later push would find no record, and would drop the intent of a committed transaction.
//
// Waiting for a second scan only saves work, since most attempts have ended by then. The same goes for
// leaving alone the attempts that this host is running. A task that fails, or finds no room, needs no
// retry of its own, because a later scan finds the same leftover.
//
// A Recovery is not safe for concurrent use, but each of its tasks can be driven on its own.
type Recovery struct {
	// seen has the leftovers of the previous scan.
	seen map[taskID]bool
	// busy has the tasks that Scan has returned, and that Finish has not yet been given.
	busy map[taskID]bool
	// obsolete has the attempts whose records tasks have made obsolete since the previous scan.
	obsolete map[op.AttemptID]bool
}

// Partition is what attempts have left in one partition.
type Partition struct {
	Log lut.LogID
	// FirstKey is the start of the partition's range.
	FirstKey  []byte
	Leftovers []Leftover
}

// Task is a machine that Recovery wants run. Its only actions are Send, Wait and Done.
type Task struct {
	Machine
	id taskID
	// cleanup is the Machine, or nil if the task deletes records.
	cleanup *Cleanup
}

// taskID names a task, so that the same work never runs twice at once on one host.
type taskID struct {
	kind      taskKind
	partition lut.LogID
	// attempt is zero for deleteRecords.
	attempt op.AttemptID
}

type taskKind uint8

const (
	cleanUpIntents taskKind = iota
	cleanUpRecord
	deleteRecords
)

// NewRecovery returns a Recovery that has seen nothing.
func NewRecovery() *Recovery {
	return &Recovery{busy: map[taskID]bool{}, obsolete: map[op.AttemptID]bool{}}
}

// Scan takes the partitions that the host leads, and returns the tasks to start. The driver must pass
// each task to Finish once the task is done.
//
// obsolete is from Registry.TakeObsolete, and running is Registry.Running. Take obsolete before listing
// the partitions: a record that is obsolete and not listed has its intents resolved again, needlessly.
func (r *Recovery) Scan(partitions []Partition, obsolete map[op.AttemptID]bool, running func(op.AttemptID) bool) []*Task {
	var tasks []*Task
	seenNow := map[taskID]bool{}
	for _, partition := range partitions {
		var obsoleteIDs []byte
		for _, leftover := range partition.Leftovers {
			id := taskID{kind: cleanUpIntents, partition: partition.Log, attempt: leftover.ID}
			if leftover.Decision != nil {
				id.kind = cleanUpRecord
			}
			if id.kind == cleanUpRecord && (obsolete[leftover.ID] || r.obsolete[leftover.ID]) {
				obsoleteIDs = append(obsoleteIDs, leftover.ID[:]...)
				continue
			}
			seenNow[id] = true
			abandoned := r.seen[id] && !running(leftover.ID)
			if abandoned && r.canStart(id) {
				r.busy[id] = true
				cleanup := newCleanup(leftover)
				tasks = append(tasks, &Task{Machine: &cleanup, id: id, cleanup: &cleanup})
			}
		}
		id := taskID{kind: deleteRecords, partition: partition.Log}
		if len(obsoleteIDs) > 0 && r.canStart(id) {
			r.busy[id] = true
			tasks = append(tasks, &Task{Machine: &recordDeletion{key: partition.FirstKey, ids: obsoleteIDs}, id: id})
		}
	}
	r.seen = seenNow
	clear(r.obsolete)
	return tasks
}

func (r *Recovery) canStart(id taskID) bool { return !r.busy[id] && len(r.busy) < maxTasks }

// Finish takes a task that is done. It reports whether the task has resolved all the intents of a
// committed transaction, in place of the transaction's coordinator.
func (r *Recovery) Finish(task *Task) bool {
	delete(r.busy, task.id)
	if task.id.kind != cleanUpRecord || !task.cleanup.Resolved() {
		return false
	}
	r.obsolete[task.id.attempt] = true
	return true
}

// maxDeletedRecords bounds the transaction records that one log entry deletes.
const maxDeletedRecords = 1000

// recordDeletion is a Machine that deletes transaction records from the partition of key, one
// operation at a time. It ignores the results.
type recordDeletion struct {
	key []byte
	// ids has the AttemptIDs that are still to be sent.
	ids     []byte
	waiting bool
}

func (d *recordDeletion) Next(*lut.Table) Step {
	switch {
	case d.waiting:
		return Step{Action: Wait}
	case len(d.ids) == 0:
		return Step{Action: Done}
	}
	size := min(len(d.ids), maxDeletedRecords*len(op.AttemptID{}))
	deletion := op.Op{Kind: op.DeleteTxnRecords, Key: d.key, Value: d.ids[:size]}
	d.ids = d.ids[size:]
	d.waiting = true
	return sendAlone(deletion)
}

func (d *recordDeletion) Take(int, op.Result) { d.waiting = false }
