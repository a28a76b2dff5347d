// Package lut is the lookup table: which hosts there are, which schemas, and
// which replication group holds each partition. It is part of the server and
// no API.
//
// A Table is immutable, so readers need no lock. The zero partition holds the
// canonical table and numbers every change as a Delta. Each host keeps a copy in
// a Feed, which takes deltas in order and never skips one. A client keeps only
// the pages that it touches, in a Cache.
//
// Any copy may be stale, and so is only a hint: the Descriptor in a partition's
// own log decides which keys it owns.
package lut
