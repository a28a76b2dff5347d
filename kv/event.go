package kv

import "encoding/json"

// EventKind says what an Event reports. A later release may add kinds.
type EventKind string

// The kinds of event.
const (
	// EventPut gives a key's new record.
	EventPut EventKind = "put"
	// EventDelete and EventExpire give the Key of a record that has gone, and the Version
	// at which it went.
	EventDelete EventKind = "delete"
	EventExpire EventKind = "expire"
	// EventReady comes once, when the watch has caught up with the moment of its start. The
	// events so far then add up to a consistent state, with each transaction whole or not at all.
	EventReady EventKind = "ready"
	// EventProgress only renews the cursor of a quiet watch.
	EventProgress EventKind = "progress"
)

// Event is one item in the stream of a watch.
type Event struct {
	Kind EventKind
	// Record is zero unless the event is a change.
	Record Record
	// Coalesced says that this is only the key's latest state: changes before it may
	// have been left out.
	Coalesced bool
	// Cursor lets another watch of the same keys go on after this event.
	Cursor string
}

// IsChange reports whether the event is about a key.
func (e *Event) IsChange() bool {
	return e.Kind == EventPut || e.Kind == EventDelete || e.Kind == EventExpire
}

type eventJSON struct {
	Kind EventKind `json:"type"`
	recordJSON
	Coalesced bool   `json:"coalesced,omitempty"`
	Cursor    string `json:"cursor"`
}

// MarshalJSON writes "type", a change's fields as those of a record, "coalesced" where
// set, and "cursor".
func (e Event) MarshalJSON() ([]byte, error) {
	j := eventJSON{Kind: e.Kind, Coalesced: e.Coalesced, Cursor: e.Cursor}
	if e.IsChange() {
		j.recordJSON = newRecordJSON(&e.Record)
	}
	return json.Marshal(j)
}

// UnmarshalJSON reads what MarshalJSON writes.
func (e *Event) UnmarshalJSON(data []byte) error {
	var j eventJSON
	err := json.Unmarshal(data, &j)
	*e = Event{Kind: j.Kind, Record: j.record(), Coalesced: j.Coalesced, Cursor: j.Cursor}
	return err
}
