// Package index is the lookup table's ordered map from partition id to
// replication group. It is part of the server and no API.
//
// # Layout
//
// An [Index] is 256 sub-stores, one for each first byte, each with its own
// version. The empty id belongs to sub-store 0.
//
// A sub-store is a list of pages. The list is held in a persistent B-tree, the
// spine: nearly all ids share their first byte, so a flat list would make every
// update copy a slice as long as the table.
//
// A [Page] is one byte slice, the same in memory and on the wire. It holds up
// to 512 ids, in full, as a path-compressed trie in level order (LOUDS). A node
// costs a label byte, four flags and one bit of rank directory; rank and select
// over the flags stand in for pointers. Group numbers are packed at the width
// of the page's largest. The bytes are laid out in trie.go.
//
// # Invariants
//
//   - Nothing changes once built, so readers need no lock. An update writes new
//     pages and the spine nodes above them, and shares the rest.
//   - No page is empty, no page spans two sub-stores, and ids ascend strictly
//     within and across pages.
//   - A page that an update leaves under a quarter full joins the next page of
//     its sub-store, if there is one.
//   - All leaves of a spine are equally deep, and every node but the root is at
//     least a quarter full.
//   - Bytes from outside are checked once, by [ParsePage] or [Decode]. The rest
//     of the package trusts them.
package index
