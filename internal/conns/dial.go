package conns

import "net"

// Dial takes a peer's place, and then calls dial. The place comes first, as a socket takes its
// file descriptor long before an unreachable host lets the dial fail.
func (t *Table) Dial(dial func() (net.Conn, error)) (net.Conn, error) {
	c := &Conn{table: t, class: gone}
	if !t.addPeer(c) {
		return nil, errNoRoomForPeer
	}
	raw, err := dial()
	if err != nil {
		t.forget(c)
		return nil, err
	}
	c.Conn = raw
	return c, nil
}

// addPeer counts a connection that is about to be dialed. Unlike add it does not wait, as a flood
// could win the race for each place that comes free.
func (t *Table) addPeer(c *Conn) bool {
	t.mu.Lock()
	victim, found := t.findPlace(c, peer)
	if found && victim == nil && t.full() {
		victim = t.oldestUnadmitted()
	}
	if victim != nil {
		t.remove(victim)
	}
	if found {
		t.move(c, peer)
	}
	t.mu.Unlock()
	if victim != nil {
		victim.evict()
	}
	return found
}
