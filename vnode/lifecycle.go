package vnode

import (
	"errors"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/vnode/internal/feed"
	"github.com/caracal-kv/caracal/vnode/internal/fsm"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// lifecycle makes, starts and destroys a host's vnodes. It implements siblings.
type lifecycle struct {
	host   *shared
	index  *index
	claims *claims
}

func newLifecycle(host *shared, index *index) *lifecycle {
	return &lifecycle{host: host, index: index, claims: &claims{host: host, index: index, byLog: map[lut.LogID]kv.Range{}}}
}

// loadAll puts every replica that is on disk into the index. It starts none.
func (l *lifecycle) loadAll() error {
	disk := l.host.scheduler.Disk
	logs, err := records.Logs(disk.Reader)
	if err != nil {
		return err
	}
	for _, log := range logs {
		v, err := loadVnode(l.host, l, disk, log)
		if err != nil {
			return err
		}
		l.index.insert(v)
	}
	return nil
}

// Create makes this host's replicas of new partitions, unless it has them, and returns once they
// are durable. It reports for each replica whether it exists.
func (l *lifecycle) Create(descriptors []lut.Descriptor) (exists []bool, err error) {
	scheduler := l.host.scheduler
	onDisk, inMemory := scheduler.Disk.NewWrites(), scheduler.Memory.NewWrites()
	exists = make([]bool, len(descriptors))
	var made []*lut.Descriptor
	for i := range descriptors {
		d := &descriptors[i]
		existing, err := l.claims.claim(d)
		if err != nil {
			continue
		}
		defer l.claims.release(d.Log)
		exists[i] = true
		if existing != nil {
			continue
		}
		if d.InMemory {
			WriteInitial(inMemory, d)
		} else {
			WriteInitial(onDisk, d)
		}
		made = append(made, d)
	}
	if err := errors.Join(inMemory.Commit(), onDisk.Commit(), scheduler.Disk.Sync()); err != nil {
		return nil, l.host.fault(err)
	}
	for _, d := range made {
		if err := l.start(d, false); err != nil {
			return nil, err
		}
	}
	return exists, nil
}

// start runs a replica that has just been stored, and whose keys are claimed. With campaign it
// stands for election whether or not it is the preferred leader.
func (l *lifecycle) start(d *lut.Descriptor, campaign bool) error {
	v, err := loadVnode(l.host, l, l.host.scheduler.EngineOf(d), d.Log)
	if err != nil {
		return l.host.fault(err)
	}
	l.run(v, campaign)
	return nil
}

func (l *lifecycle) run(v *Vnode, campaign bool) {
	l.index.insert(v)
	v.group.Start(campaign)
	l.claims.leftovers.Store(true)
}

func (l *lifecycle) claimRightHalf(d *lut.Descriptor) (destroyed bool, err error) {
	return l.claims.claimRightHalf(d)
}

func (l *lifecycle) startRightHalf(right fsm.Partition, campaign bool, changes feed.Buffer) error {
	d := right.Descriptor
	defer l.claims.release(d.Log)
	v, err := newVnode(l.host, l, l.host.scheduler.EngineOf(d), right)
	if err != nil {
		return l.host.fault(err)
	}
	v.machine.feed.Inherit(changes)
	l.run(v, campaign)
	return nil
}

func (l *lifecycle) stopForMerge(log lut.LogID) *applied {
	v := l.index.withLog(log)
	if v == nil {
		return nil
	}
	v.merged.Store(true)
	v.group.Stop()
	return &v.machine.applied
}

func (l *lifecycle) stopOthersWithin(keys kv.Range, self *applied) (stopped []*applied) {
	for _, v := range l.index.Within(keys) {
		if other := &v.machine.applied; other != self {
			v.group.Stop()
			stopped = append(stopped, other)
		}
	}
	return stopped
}

func (l *lifecycle) remove(replica *applied) {
	replica.withFeed(func(f *feed.Feed, _ *fsm.Partition) { f.WakeWatchers() })
	l.index.delete(replica)
}

// destroy deletes a vnode with all that it holds, unless its keys are claimed. It bars the log's
// replicas up to last.
func (l *lifecycle) destroy(v *Vnode, last lut.ReplicaID) error {
	if err := l.claims.claimVnode(v); err != nil {
		return err
	}
	log := v.Descriptor().Log
	defer l.claims.release(log)
	v.group.Stop()
	w := v.machine.engine.NewWrites()
	records.DeleteSpans(w, v.Descriptor().Range) // Only now is the range sure to stay as it is.
	deleteReplica(w, log, last)
	if err := w.Commit(); err != nil {
		return l.host.fault(err)
	}
	l.remove(&v.machine.applied)
	l.host.garbage.add(v.Descriptor(), occupied(v.machine.engine, v.Descriptor().Range))
	l.host.log.Debug("destroyed a replica", "log", log)
	return nil
}
