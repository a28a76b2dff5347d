package sim

import (
	"net"
	"strconv"
)

const (
	networkName = "tcp"

	firstEphemeralPort = 32768
	ephemeralPorts     = 32768
)

// An address is a machine's name and a port. It implements net.Addr.
type address struct {
	name string
	port uint16
}

func (a address) Network() string { return networkName }
func (a address) String() string  { return net.JoinHostPort(a.name, strconv.Itoa(int(a.port))) }

// resolve parses "name:port". An empty name means d's own machine.
func (d *Node) resolve(addr string) (address, error) {
	name, digits, err := net.SplitHostPort(addr)
	if err != nil {
		return address{}, err
	}
	port, err := strconv.ParseUint(digits, 10, 16)
	if err != nil {
		return address{}, &net.AddrError{Err: "invalid port", Addr: addr}
	}
	if name == "" {
		name = d.name
	}
	return address{name, uint16(port)}, nil
}

// pickPort returns the next ephemeral port on which d does not listen.
func (d *Node) pickPort() uint16 {
	for range ephemeralPorts {
		d.lastPort = max(d.lastPort+1, firstEphemeralPort)
		if d.listeners[d.lastPort] == nil {
			return d.lastPort
		}
	}
	panic("sim: " + d.name + " listens on every ephemeral port")
}

// opError dresses err as package net would.
func opError(op string, addr net.Addr, err error) error {
	return &net.OpError{Op: op, Net: networkName, Addr: addr, Err: err}
}
