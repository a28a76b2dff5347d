// Package kv holds the types that Caracal's clients and hosts share: keys,
// ranges, records, schemas, reports on a cluster, and errors. It does no I/O.
//
// Keys and values are byte strings. Keys are sorted in byte order. The empty key is a
// key, and an empty value is not a missing value.
package kv
