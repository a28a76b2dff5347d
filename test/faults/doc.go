// Package faults is the seeded fault run: whole hosts on a fake network, disk and
// clock, under load, plans and faults that a seed picks.
//
// It checks that the history is linearizable, that no request takes too many
// hops, that every scan has each acknowledged key once and in order, that the
// replicas are equal, and that the table has no gap or overlap. After each round
// of faults it heals them and demands a leader, and at the end, full health.
package faults
