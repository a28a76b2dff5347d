package rounds

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
)

var schema = lut.NthSchema(1)

type group = []kv.HostID

// story is a manager whose commands are all lost, over hosts that beat each second.
type story struct {
	*testing.T
	rounds *Rounds
	Input
	down   group
	decide func(*balancer.Cluster) []balancer.Decision
}

// begin puts the zero partition on the first group, and a partition on each other.
func begin(t *testing.T, hosts, replicas int, groups ...group) *story {
	s := &story{T: t, Input: Input{Table: lut.Empty()}, decide: func(*balancer.Cluster) []balancer.Decision { return nil }}
	s.rounds = New(s)
	s.Survey = func(runs []kv.Range) (reports []balancer.Partition) {
		for _, keys := range runs {
			reports = append(reports, s.survey(keys, stretchLength)...)
		}
		return reports
	}
	s.MoveAny = func(kv.HostID, balancer.Want) []balancer.Partition { return s.survey(schema.Keys(), 10) }
	s.change(func(d *lut.Delta) {
		d.Head.Settings = lut.DefaultSettings()
		d.Schemas = []lut.Schema{{ID: schema, Name: "s", Replicas: replicas, State: lut.Serving}}
		for i := range hosts {
			d.Hosts = append(d.Hosts, lut.Host{ID: kv.HostID(i + 1)})
			s.Stats = append(s.Stats, zero.Stats{Host: kv.HostID(i + 1), Beats: 1})
		}
		for i, hosts := range groups {
			d.Groups = append(d.Groups, lut.Group{ID: lut.GroupID(i), Hosts: hosts})
			d.Assign = append(d.Assign, lut.Assignment{ID: keyOf(i), Group: lut.GroupID(i)})
		}
	})
	return s
}

func keyOf(partition int) []byte {
	switch partition {
	case 0:
		return nil
	case 1:
		return schema.Prefix()
	default:
		return schema.Key(fmt.Appendf(nil, "%05d", partition))
	}
}

func (s *story) Decide(c *balancer.Cluster) []balancer.Decision { return s.decide(c) }

func (s *story) survey(keys kv.Range, limit int) (reports []balancer.Partition) {
	for p := range s.Table.Partitions(keys) {
		d := lut.NewDescriptor(2, p.Range, s.Table.Group(p.Group))
		d.Boundary = lut.ForSize
		reports = append(reports, Describe(s.Table, &d))
	}
	return reports[:min(limit, len(reports))]
}

func (s *story) change(edit func(*lut.Delta)) {
	delta := &lut.Delta{Head: s.Table.Head}
	delta.Head.Version++
	edit(delta)
	table, err := s.Table.Apply(delta)
	s.Table = table
	if err != nil {
		s.Fatal(err)
	}
}

func (s *story) setHosts(hosts ...lut.Host) {
	s.change(func(d *lut.Delta) { d.Hosts = hosts })
	for _, h := range hosts {
		if h.Dead {
			s.down = append(s.down, h.ID)
		}
	}
}

func (s *story) openMove(partition int, to group) {
	p, _ := s.Table.PartitionOf(keyOf(partition))
	s.Plans = append(s.Plans, plan.Plan{Kind: plan.Move, Range: p.Range, From: s.Table.Group(p.Group), To: to})
}

// pass returns what the last of its steps decided.
func (s *story) pass(seconds int) (marks []zero.Mark, drafts []zero.Draft) {
	for range seconds {
		marks = nil
		drafts = nil
		for i := range s.Stats {
			if !slices.Contains(s.down, s.Stats[i].Host) {
				s.Stats[i].Beats++
			}
		}
		for _, command := range s.rounds.Step(s.Input) {
			drafts = append(drafts, command.Propose...)
			if command.Mark != nil {
				marks = append(marks, *command.Mark)
			}
			if len(command.Propose) > 256 || slices.ContainsFunc(command.Propose, func(d zero.Draft) bool { return d.Seen == nil || d.Reason == "" }) {
				s.Fatalf("%+v is malformed", command)
			}
		}
		s.Now += time.Second
	}
	return marks, drafts
}
