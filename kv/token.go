package kv

import (
	"slices"
	"time"
)

// Rights is what a token allows. Any token may ask for the status and the metrics.
type Rights struct {
	// Admin allows everything.
	Admin bool `json:"admin" msgpack:",omitempty"`
	// Read and Write name schemas, which need not exist yet. Who may write may also read.
	Read  []string `json:"read,omitempty" msgpack:",omitempty"`
	Write []string `json:"write,omitempty" msgpack:",omitempty"`
}

// MayRead reports whether the rights allow reading a schema.
func (r *Rights) MayRead(schema string) bool {
	return r.MayWrite(schema) || slices.Contains(r.Read, schema)
}

// MayWrite reports whether the rights allow writing to a schema.
func (r *Rights) MayWrite(schema string) bool { return r.Admin || slices.Contains(r.Write, schema) }

// TokenSpec is what a token is made from.
type TokenSpec struct {
	Name   string
	Rights Rights
}

// Token describes a token. Its secret is shown once, and stored nowhere.
type Token struct {
	Name string `json:"name"`
	Rights
	Created time.Time `json:"created"`
}
