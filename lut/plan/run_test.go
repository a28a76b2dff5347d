package plan

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

type partition struct {
	view  lut.Descriptor
	guard Guard
	// stepsLeft is the commands that its transfer of deduplication records still takes.
	stepsLeft int
}

// world is some partitions with no replicas, and the plans that change them.
type world struct {
	t    *rapid.T
	live []*partition // in order of key
	// ghosts are merged partitions whose replicas some hosts still have.
	ghosts []*partition
	logs   lut.LogID
	// open is the plan that the zero partition holds, and table what it has been told.
	open  *Plan
	plans ID
	table []lut.Descriptor
	// runs holds every manager's attempt, at open plans and at past ones, and
	// sent every command, any of which may arrive again.
	runs []*Run
	sent []*Command
}

func (w *world) apply(o *Command, ghostly bool) (Reply, *kv.Error) {
	owns := func(p *partition) bool { return p.view.Range.Contains(o.Key) }
	if i := slices.IndexFunc(w.ghosts, owns); i >= 0 && ghostly {
		reply, err := Apply(&w.ghosts[i].view, w.ghosts[i].guard, o)
		if err == nil && !reply.Guard.Frozen() {
			w.t.Fatalf("%+v has thawed a partition that was merged", o)
		}
		return reply, err
	}
	i := slices.IndexFunc(w.live, owns)
	p := w.live[i]
	reply, err := Apply(&p.view, p.guard, o)
	if err != nil {
		return reply, err
	}
	if p.stepsLeft > 0 {
		p.stepsLeft--
		reply.Unfinished = true
		if !reply.Descriptors[0].Range.Equal(p.view.Range) || reply.Guard.Frozen() {
			p.guard = Guard{Plan: o.Plan}
			return Reply{Descriptors: []lut.Descriptor{p.view}, Guard: p.guard, Unfinished: true}, nil
		}
	}
	was := p.view
	p.view = reply.Descriptors[0]
	p.guard = reply.Guard
	switch {
	case was.Epoch != p.view.Epoch && (w.open == nil || w.open.ID != o.Plan):
		w.t.Fatalf("%+v has changed a partition after its plan was finished", o)
	case len(reply.Descriptors) == 2:
		w.live = slices.Insert(w.live, i+1, &partition{view: reply.Descriptors[1], guard: reply.Guard})
	case !was.Range.Equal(p.view.Range):
		right := w.live[i+1]
		if right.guard.FrozenFor != was.Log || right.guard.FrozenAt != was.Epoch || !SameHosts(right.view.Hosts(), was.Hosts()) || !right.view.Steady() {
			w.t.Fatalf("%+v took over %+v", was, right)
		}
		w.live = slices.Delete(w.live, i+1, i+2)
		w.ghosts = append(w.ghosts, right)
		p.stepsLeft = rapid.IntRange(0, 3).Draw(w.t, "steps of the move")
		reply.Unfinished = p.stepsLeft > 0
	default:
		w.checkStep(&was, &p.view)
	}
	if reply.Guard.Frozen() {
		reply.State = []byte("frozen")
	}
	return reply, nil
}

// checkStep requires any two quorums of neighbouring views to share a member.
func (w *world) checkStep(was, is *lut.Descriptor) {
	for set := range 1 << 6 {
		in := func(m lut.Member) bool { return set>>m.Host&1 == 1 }
		if was.Quorum(in) && is.Quorum(func(m lut.Member) bool { return !in(m) }) {
			w.t.Fatalf("%+v and %+v can decide apart", was, is)
		}
	}
}

func (w *world) propose() {
	i := rapid.IntRange(0, len(w.live)-1).Draw(w.t, "partition")
	d := w.live[i].view
	w.plans++
	w.open = &Plan{ID: w.plans, Kind: Move, Range: d.Range, From: d.Hosts(), To: d.Hosts()}
	switch key := []byte{rapid.ByteRange(1, 3).Draw(w.t, "key")}; rapid.IntRange(0, 2).Draw(w.t, "kind") {
	case 0:
		if d.Range.Contains(key) {
			w.logs++
			w.open.Kind = Split
			w.open.Key = key
			w.open.Cut = &Cut{Log: w.logs}
			if !bytes.Equal(key, d.Range.Start) {
				w.live[i].stepsLeft = rapid.IntRange(0, 3).Draw(w.t, "steps of the copy")
			}
		}
	case 1:
		if i > 0 {
			w.open.Kind = Merge
			w.open.Key = d.Range.Start
			w.open.Range.Start = w.live[i-1].view.Range.Start
		}
	default:
		w.open.To = rapid.SliceOfNDistinct(rapid.SampledFrom([]kv.HostID{1, 2, 3, 4, 5}), 1, 4, rapid.ID).Draw(w.t, "hosts")
	}
}

func (w *world) take(r *Run, ghostly bool) {
	switch step := r.Next(); {
	case step.Over():
		return
	case step.Command != nil:
		w.sent = append(w.sent, step.Command)
		if reply, err := w.apply(step.Command, ghostly); err != nil {
			r.Failed(err, 0)
		} else {
			r.Applied(reply)
		}
		return
	case step.Finish != nil && w.open != nil && w.open.ID == r.plan.ID:
		w.table = slices.DeleteFunc(w.table, func(d lut.Descriptor) bool { return d.Range.Overlaps(w.open.Range) })
		w.table = append(w.table, step.Finish...)
		w.open = nil
		slices.SortFunc(w.table, func(a, b lut.Descriptor) int { return bytes.Compare(a.Range.Start, b.Range.Start) })
	}
	r.Done()
}

// finish lets a new manager see the open plan through, undisturbed.
func (w *world) finish() {
	r := NewRun(*w.open)
	for steps := 0; w.open != nil; steps++ {
		w.take(r, false)
		if steps > 40 {
			w.t.Fatalf("%+v does not end: the next step is %+v", w.open, r.Next())
		}
	}
}

func (w *world) check() {
	for i, p := range w.live {
		if w.open == nil && p.stepsLeft > 0 {
			w.t.Fatalf("a plan has ended before the transfer of %+v", p)
		}
		if w.open == nil && (len(w.table) != len(w.live) || w.table[i].Epoch != p.view.Epoch || w.table[i].Log != p.view.Log || p.guard.Frozen() || !p.view.Steady()) {
			w.t.Fatalf("with no plan open the table is %+v and a partition %+v", w.table, p)
		}
	}
}

func newWorld(t *rapid.T) *world {
	first := lut.NewDescriptor(1, kv.Range{Start: []byte{0}, End: []byte{9}}, []kv.HostID{1, 2, 3})
	return &world{t: t, live: []*partition{{view: first}}, table: []lut.Descriptor{first}, logs: 1}
}

func TestAnUndisturbedPlanDoesWhatItMeant(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := newWorld(t)
		for range 12 {
			w.propose()
			p := *w.open
			w.finish()
			w.check()
			if !p.Achieved(slices.DeleteFunc(slices.Clone(w.table), func(d lut.Descriptor) bool { return !d.Range.Overlaps(p.Range) })) {
				t.Fatalf("%+v has ended in %+v", p, w.table)
			}
		}
	})
}

func TestRivalManagersAndLateCommandsLeaveTheTableTrue(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := newWorld(t)
		for range 300 {
			if w.open == nil {
				w.propose()
				w.runs = append(w.runs, NewRun(*w.open))
			}
			r := w.runs[len(w.runs)-1-rapid.IntRange(0, min(len(w.runs)-1, 5)).Draw(t, "run")]
			ghostly := rapid.Bool().Draw(t, "ghostly")
			switch event := rapid.IntRange(0, 19).Draw(t, "event"); {
			case event == 19:
				r.Abandon()
			case event == 18:
				w.runs = append(w.runs, NewRun(*w.open))
			case event == 17:
				w.finish()
			case event >= 14 && len(w.sent) > 0:
				_, _ = w.apply(w.sent[len(w.sent)-1-rapid.IntRange(0, len(w.sent)-1).Draw(t, "command")], ghostly)
			default:
				w.take(r, ghostly)
			}
			w.check()
		}
	})
}

func TestARunIsAbandonedOnlyWhenItStaysStuck(t *testing.T) {
	r := NewRun(Plan{ID: 1, Kind: Move, Range: kv.Range{End: []byte{9}}})
	for _, failure := range []struct {
		err  *kv.Error
		at   time.Duration
		want Verb
	}{
		{ErrStuck, 0, Describe}, {ErrNotYet, time.Second, Describe}, {ErrNotYet, time.Hour, Describe},
		{ErrStuck, 2 * time.Hour, Describe}, {ErrStuck, 2*time.Hour + stuckTimeout, Fence},
	} {
		r.Failed(failure.err, failure.at)
		if r.Next().Command.Verb != failure.want {
			t.Fatalf("after %q at %v the next command is %+v", failure.err, failure.at, r.Next().Command)
		}
	}
}
