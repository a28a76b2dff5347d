package kv

import "time"

// DecisionState says what has become of a decision.
type DecisionState string

// The states of a decision.
const (
	DecisionRunning DecisionState = "running"
	DecisionDone    DecisionState = "done"
	// DecisionAbandoned is a plan that was given up, as when a host that it needed died.
	DecisionAbandoned DecisionState = "abandoned"
)

// Decision is one change that a cluster has made to itself, or was asked to.
type Decision struct {
	ID   uint64    `json:"id"`
	Time time.Time `json:"time"`
	// Action and Reason are for people, and their wording may change.
	Action string        `json:"action"`
	Reason string        `json:"reason"`
	State  DecisionState `json:"state"`
}

// Balance is how evenly a cluster is used, by the hosts' last statistics.
type Balance struct {
	Paused bool `json:"paused"`
	// DiskImbalance is the fullest host's share of its capacity over the mean
	// share, and LoadImbalance the same of the operations that hosts lead. 1 is even.
	DiskImbalance float64 `json:"disk_imbalance"`
	LoadImbalance float64 `json:"load_imbalance"`
	// Running holds the plans that are being carried out.
	Running []Decision `json:"running"`
}
