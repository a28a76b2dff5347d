package kv

import "encoding/json"

// Recovery is what it takes to restore service after hosts are lost for good.
type Recovery struct {
	// Needed is false if every partition has a majority among the hosts that answer.
	Needed bool `json:"needed"`
	// Lost holds the hosts that do not answer, which can never return afterwards.
	Lost []Host `json:"lost"`
	// ZeroLost says that the zero partition has no majority, so that the last
	// changes to schemas and settings may be missing.
	ZeroLost bool `json:"zero_lost"`
	// Losses holds the ranges that may lose acknowledged writes.
	Losses []Loss `json:"losses"`
}

// Loss is a range that has lost the majority of its replicas.
type Loss struct {
	Schema string
	Range  Range
	// From is the host whose replica the range goes on from. If it is zero no
	// replica is left, and the range starts again empty.
	From HostID
}

type lossJSON struct {
	Schema string `json:"schema"`
	rangeJSON
	From HostID `json:"from"`
}

// MarshalJSON writes the range as Partition does.
func (l Loss) MarshalJSON() ([]byte, error) {
	return json.Marshal(lossJSON{Schema: l.Schema, rangeJSON: newRangeJSON(l.Range), From: l.From})
}

// UnmarshalJSON reads what MarshalJSON writes.
func (l *Loss) UnmarshalJSON(data []byte) error {
	var j lossJSON
	err := json.Unmarshal(data, &j)
	*l = Loss{Schema: j.Schema, Range: j.keys(), From: j.From}
	return err
}
