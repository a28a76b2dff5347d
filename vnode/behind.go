package vnode

import (
	"slices"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// Behind counts the replicas that the host had before it started, and that have yet to
// catch up or, in memory, to be refilled.
func (s *Set) Behind() int {
	behind := s.unfilled()
	for _, v := range s.All() {
		if v.restarted && !v.group.CaughtUp() {
			behind++
		}
	}
	return behind
}

func (s *Set) unfilled() (count int) {
	table := s.feed.Table()
	if s.boot == 0 || s.refilled.Load() {
		return 0
	}
	// An older table may lack partitions that the host has had.
	listed, _ := table.Host(s.self)
	for _, schema := range table.Schemas() {
		if schema.Store != kv.Memory || schema.State != lut.Serving {
			continue
		}
		for p := range table.Partitions(schema.ID.Keys()) {
			if listed.Incarnation < s.boot || slices.Contains(table.Group(p.Group), s.self) && !s.Find(p.Range.Start).filled() {
				count++
			}
		}
	}
	s.refilled.Store(count == 0 && listed.Incarnation >= s.boot)
	return count
}

// filled reports whether there is a vnode, and it counts in its partition's quorums.
func (v *Vnode) filled() bool {
	return v != nil && v.Descriptor().Steady() && (v.beside == nil || v.machine.currentNote().filled)
}
