package kv

import (
	"encoding/json"
	"time"
)

// HostID names a host for as long as its data directory lasts, whatever its
// address. Zero is no host.
type HostID uint32

// HostState says whether a host takes part in the cluster. A later release may add states.
type HostState string

// The states of a host.
const (
	HostUp   HostState = "up"
	HostDown HostState = "down"
	// HostDead has been down so long that its replicas are rebuilt elsewhere.
	HostDead HostState = "dead"
	// HostFull is up, but has no room on its disk or in its memory store: its
	// partitions there refuse writes that would add to them.
	HostFull HostState = "full"
	// HostDraining is up and giving its replicas away. HostDrained has none left.
	HostDraining HostState = "draining"
	HostDrained  HostState = "drained"
)

// Status is a cluster's health, as its hosts report it at one moment.
type Status struct {
	Cluster string `json:"cluster"`
	// Healthy says that every partition serves and has all the replicas that
	// the hosts allow.
	Healthy    bool   `json:"healthy"`
	LUTVersion uint64 `json:"lut_version"`
	// Partitions counts the partitions of users' schemas. UnderReplicated and
	// Unavailable also count the zero partition.
	Partitions      int    `json:"partitions"`
	UnderReplicated int    `json:"under_replicated"`
	Unavailable     int    `json:"unavailable"`
	PendingPlans    int    `json:"pending_plans"`
	Hosts           []Host `json:"hosts"`
	// Resumed has the last Resumption of each schema that has had one.
	Resumed []Resumption `json:"resumed,omitempty"`
	// Level decides which formats the hosts store and send: see Upgrade.
	Level int `json:"level,omitempty"`
}

// Resumption says that partitions of a schema in memory have gone on after a majority
// of their replicas had restarted.
type Resumption struct {
	Schema string    `json:"schema"`
	Time   time.Time `json:"time"`
	// FromSurvivor counts the partitions that may lack their last writes, and Empty those
	// that have lost all their records. A partition counts each time that it resumes.
	FromSurvivor int `json:"from_survivor"`
	Empty        int `json:"empty"`
}

// Host describes one host. Its figures leave out the zero partition, and are
// zero while it is down.
type Host struct {
	ID      HostID    `json:"id"`
	Address string    `json:"address"`
	Zone    string    `json:"zone"`
	State   HostState `json:"state"`
	Vnodes  int       `json:"vnodes"`
	Leaders int       `json:"leaders"`
	Bytes   int64     `json:"bytes"`
	// MemoryBytes is what its memory store holds, overhead included, of MemoryCapBytes.
	MemoryBytes    int64 `json:"memory_bytes"`
	MemoryCapBytes int64 `json:"memory_cap_bytes"`
	// Build names the host's program, and HighestLevel is the highest level that it can run.
	Build        string `json:"build,omitempty"`
	HighestLevel int    `json:"highest_level,omitempty"`
}

// Partition describes one partition of a schema.
type Partition struct {
	Schema string
	Range  Range
	// Hosts holds the replicas. The first is preferred as leader.
	Hosts []HostID
	// Leader is zero while there is none.
	Leader HostID
	// Bytes is the size of the keys and values in one replica. It may count
	// overwritten and deleted records until the partition is next measured.
	Bytes        int64
	OpsPerSecond float64
	// Pinned says that a user chose its first key, so the balancer keeps that boundary.
	// It is false while there is no leader.
	Pinned bool
}

type rangeJSON struct {
	Start       *string `json:"start,omitempty"`
	StartBase64 []byte  `json:"start_base64,omitempty"`
	End         *string `json:"end,omitempty"`
	EndBase64   []byte  `json:"end_base64,omitempty"`
}

func newRangeJSON(r Range) (j rangeJSON) {
	j.Start, j.StartBase64 = textOrBinary(r.Start)
	j.End, j.EndBase64 = textOrBinary(r.End)
	return j
}

func (j rangeJSON) keys() Range {
	return Range{Start: bytesOf(j.Start, j.StartBase64), End: bytesOf(j.End, j.EndBase64)}
}

type partitionJSON struct {
	Schema string `json:"schema"`
	rangeJSON
	Hosts        []HostID `json:"hosts"`
	Leader       HostID   `json:"leader"`
	Bytes        int64    `json:"bytes"`
	OpsPerSecond float64  `json:"ops_per_second"`
	Pinned       bool     `json:"pinned,omitempty"`
}

// MarshalJSON writes the range as "start" and "end", or as "start_base64" and
// "end_base64" where they are not UTF-8. A schema's last partition ends at "".
func (p Partition) MarshalJSON() ([]byte, error) {
	return json.Marshal(partitionJSON{p.Schema, newRangeJSON(p.Range), p.Hosts, p.Leader, p.Bytes, p.OpsPerSecond, p.Pinned})
}

// UnmarshalJSON reads what MarshalJSON writes.
func (p *Partition) UnmarshalJSON(data []byte) error {
	var j partitionJSON
	err := json.Unmarshal(data, &j)
	*p = Partition{Schema: j.Schema, Range: j.keys(), Hosts: j.Hosts, Leader: j.Leader, Bytes: j.Bytes, OpsPerSecond: j.OpsPerSecond, Pinned: j.Pinned}
	return err
}

// Setting is one of the cluster's settings, with values as a user writes them.
type Setting struct {
	Name    string `json:"name"`
	Value   string `json:"value"`
	Default string `json:"default"`
	Meaning string `json:"meaning"`
}
