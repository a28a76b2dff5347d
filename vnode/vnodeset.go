package vnode

import (
	"bytes"
	"maps"
	"slices"
	"sync"
)

type vnodeSet map[*Vnode]bool

func (s vnodeSet) set(v *Vnode, member bool) {
	if member {
		s[v] = true
	} else {
		delete(s, v)
	}
}

// inOrder returns the vnodes by their first keys.
func (s vnodeSet) inOrder() []*Vnode { return slices.SortedFunc(maps.Keys(s), byFirstKey) }

func byFirstKey(a, b *Vnode) int {
	return bytes.Compare(a.Descriptor().Range.Start, b.Descriptor().Range.Start)
}

// vnodeList is a list of vnodes that any goroutine may use.
type vnodeList struct {
	mu     sync.Mutex
	vnodes []*Vnode
}

func (l *vnodeList) add(v *Vnode) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.vnodes = append(l.vnodes, v)
}

// take empties the list, and returns its vnodes.
func (l *vnodeList) take() []*Vnode {
	l.mu.Lock()
	defer l.mu.Unlock()
	vnodes := l.vnodes
	l.vnodes = nil
	return vnodes
}
