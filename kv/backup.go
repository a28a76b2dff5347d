package kv

import "time"

// Backup describes a finished backup, or what a restore has done with one.
type Backup struct {
	ID string `json:"id"`
	// It holds every write that was acknowledged before Started, by the clock of whoever made it.
	Started  time.Time      `json:"started"`
	Finished time.Time      `json:"finished"`
	Schemas  []BackupSchema `json:"schemas"`
}

// BackupSchema is one schema of a backup.
type BackupSchema struct {
	Name string `json:"name"`
	// Entries counts its records, and the changes that came while they were read.
	Entries int64 `json:"entries"`
	// Bytes is their size, compressed.
	Bytes int64 `json:"bytes"`
	// Kept says why a restore has left the cluster's schema of this name as it was, if it has.
	Kept string `json:"kept,omitempty"`
}
