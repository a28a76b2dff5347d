package conns

import "net"

// ListenerOptions says what happens when a listener's connections find no room.
type ListenerOptions struct {
	// Farewell, if not empty, is sent to a connection that is evicted before it has sent anything.
	Farewell string
	// Refused is called for each connection that is not admitted, and Evicted for each that is
	// closed to make room. Both must be set.
	Refused, Evicted func()
}

// Listener accepts connections into a Table. Its server finds each with Of, and must admit it.
type Listener struct {
	net.Listener
	table   *Table
	options ListenerOptions
	// clients is guarded by the table's lock.
	clients int
}

// Listen returns a listener whose connections the table counts. It takes one file descriptor
// beyond the table's capacity, for the connection that it has just accepted.
func (t *Table) Listen(inner net.Listener, options ListenerOptions) *Listener {
	return &Listener{Listener: inner, table: t, options: options}
}

// Accept returns the next connection, once there is room for it.
func (l *Listener) Accept() (net.Conn, error) {
	raw, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return l.table.add(raw, l), nil
}

func (l *Listener) countClients() int {
	l.table.mu.Lock()
	defer l.table.mu.Unlock()
	return l.clients
}
