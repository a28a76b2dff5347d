// Package watch is the client's side of a watch. It merges the changes of many partitions into one
// stream of events, which goes on through splits, merges, moves and changes of leader.
//
// The comment on watcher explains how. The files are:
//
//	watch.go     the loop, and the way to the ready event
//	spans.go     the watcher's position in each stretch of keys
//	requests.go  what it asks partitions for
//	answers.go   how their answers become events
//	cursor.go    the position as text, from which another watch can resume
package watch
