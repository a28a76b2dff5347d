// Package ycsb generates the core workloads of Cooper et al., "Benchmarking Cloud
// Serving Systems with YCSB", one of writes and one of transactions. It serves `caracal bench` and
// the comparisons with other stores, and is no API.
//
// A record is one value, not ten fields. Callers wait for each answer before they
// ask again, except in an open loop: see Offer. Everything that is read is checked, and
// the first error ends a run.
package ycsb

import (
	"slices"
	"strings"
)

// Kind is a kind of operation.
type Kind int

// The kinds. Modify is a read and then an update of the same key. Pair is one
// transaction that updates two records if both exist; they lie a third of all records apart, or more.
const (
	Read Kind = iota
	Update
	Insert
	Scan
	Modify
	Pair
	kinds
)

func (k Kind) String() string {
	return [kinds]string{"read", "update", "insert", "scan", "modify", "pair"}[k]
}

// maxScanRecords is the longest scan. Lengths up to it are equally likely.
const maxScanRecords = 100

// Workload is a mix of operations.
type Workload struct {
	Name    string
	percent [kinds]int
	// latest makes reads favour what was inserted last.
	latest bool
}

// Workloads lists them all.
var Workloads = []Workload{
	{Name: "A", percent: [kinds]int{Read: 50, Update: 50}},
	{Name: "B", percent: [kinds]int{Read: 95, Update: 5}},
	{Name: "C", percent: [kinds]int{Read: 100}},
	{Name: "D", percent: [kinds]int{Read: 95, Insert: 5}, latest: true},
	{Name: "E", percent: [kinds]int{Scan: 95, Insert: 5}},
	{Name: "F", percent: [kinds]int{Read: 50, Modify: 50}},
	{Name: "put", percent: [kinds]int{Update: 100}},
	{Name: "txn", percent: [kinds]int{Pair: 100}},
}

// Named returns the workloads in a list with commas, and whether it knows them all.
func Named(list string) (workloads []Workload, ok bool) {
	for name := range strings.SplitSeq(list, ",") {
		i := slices.IndexFunc(Workloads, func(w Workload) bool { return strings.EqualFold(w.Name, strings.TrimSpace(name)) })
		if i < 0 {
			return nil, false
		}
		workloads = append(workloads, Workloads[i])
	}
	return workloads, true
}

// kindAt returns the operation for a draw from 0 to 99.
func (w *Workload) kindAt(draw int) (kind Kind) {
	for ; draw >= w.percent[kind]; kind++ {
		draw -= w.percent[kind]
	}
	return kind
}
