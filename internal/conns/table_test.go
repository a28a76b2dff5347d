package conns

import (
	"errors"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/caracal-kv/caracal/kv"
)

const capacity = 64

// socket has always a byte to read, and records what is done to it.
type socket struct {
	net.Conn
	rig    *rig
	closed bool
	sent   string
}

func (*socket) Read([]byte) (int, error)         { return 1, nil }
func (*socket) SetWriteDeadline(time.Time) error { return nil }

func (s *socket) Write(p []byte) (int, error) {
	s.sent += string(p)
	return len(p), nil
}

func (s *socket) Close() error {
	if !s.closed {
		s.closed = true
		s.rig.open--
	}
	return nil
}

// rig is a table with a listener, on fake time. It fails the test if too many sockets are open.
type rig struct {
	net.Listener
	t        *testing.T
	table    *Table
	listener *Listener

	open, refused, evicted int
}

func withRig(t *testing.T, capacity int, test func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, table: NewTable(capacity)}
		r.listener = r.listen()
		test(t, r)
	})
}

func (r *rig) listen() *Listener {
	return r.table.Listen(r, ListenerOptions{Farewell: "full", Refused: func() { r.refused++ }, Evicted: func() { r.evicted++ }})
}

func (r *rig) Accept() (net.Conn, error) {
	r.open++
	return &socket{rig: r}, nil
}

func (r *rig) accept(l *Listener) *Conn {
	raw, _ := l.Accept()
	if r.open > r.table.capacity {
		r.t.Fatalf("%d sockets are open", r.open)
	}
	return Of(raw)
}

// fill admits clients until one is refused.
func (r *rig) fill(l *Listener) (clients []*Conn) {
	for {
		c := r.accept(l)
		if err := c.AdmitClient(); errors.Is(err, kv.ErrOverloaded) {
			_ = c.Close()
			return clients
		}
		clients = append(clients, c)
	}
}

func (r *rig) pass(d time.Duration, each func()) {
	for range d / SweepInterval {
		each()
		time.Sleep(SweepInterval)
		r.table.Sweep()
	}
}

func isClosed(c *Conn) bool { return c.Conn.(*socket).closed }
func hear(c *Conn)          { _, _ = c.Read(make([]byte, 1)) }

func TestAFloodEvictsOnlyConnectionsOfItsOwnClass(t *testing.T) {
	classes := map[string]func(*Conn){"silent": func(*Conn) {}, "greeting": hear, "guest": (*Conn).AdmitGuest}
	for flooding, makeFlooder := range classes {
		withRig(t, capacity, func(t *testing.T, r *rig) {
			r.fill(r.listener)
			waiting := map[string]*Conn{}
			for name, makeOne := range classes {
				waiting[name] = r.accept(r.listener)
				makeOne(waiting[name])
			}
			for range 10 * capacity {
				makeFlooder(r.accept(r.listener))
			}
			for name, c := range waiting {
				if isClosed(c) != (name == flooding) {
					t.Errorf("after a flood of %s connections, the %s one is closed: %t", flooding, name, isClosed(c))
				}
			}
		})
	}
}

func TestANewConnectionGetsTimeToSpeakAndThenAFarewell(t *testing.T) {
	withRig(t, capacity, func(t *testing.T, r *rig) {
		began, first := time.Now(), r.accept(r.listener)
		for range capacity {
			r.accept(r.listener)
		}
		if took, sent := time.Since(began), first.Conn.(*socket).sent; took != graceTime || sent != "full" || r.evicted != 1 {
			t.Errorf("after %v, %d are evicted, and the first got %q", took, r.evicted, sent)
		}
		if first.AdmitClient() == nil {
			t.Error("an evicted connection is admitted")
		}
	})
}

func TestOnlyAnIdleClientGivesWayToANewOne(t *testing.T) {
	withRig(t, capacity, func(t *testing.T, r *rig) {
		clients := r.fill(r.listener)
		if len(clients) != r.table.MaxClients() || r.refused != 1 {
			t.Fatalf("%d clients are admitted, and %d refused", len(clients), r.refused)
		}
		active, watching := clients[0], clients[1]
		watching.SetBusy(true)
		r.pass(IdleTime-SweepInterval, active.Touch)
		if early := r.fill(r.listener); len(early) != 0 {
			t.Errorf("%d clients are replaced early", len(early))
		}
		r.pass(SweepInterval, active.Touch)
		if late := r.fill(r.listener); len(late) != len(clients)-2 || isClosed(active) || isClosed(watching) {
			t.Errorf("%d of %d clients are replaced, want all but the two in use", len(late), len(clients))
		}
	})
}

func TestOneListenerLeavesRoomForAnother(t *testing.T) {
	for _, capacity := range []int{capacity, 4 * MaxListenerClients} {
		withRig(t, capacity, func(t *testing.T, r *rig) {
			first, second := r.fill(r.listener), r.fill(r.listen())
			if len(first) > MaxListenerClients || len(second) == 0 {
				t.Errorf("of %d, the listeners got %d and %d", capacity, len(first), len(second))
			}
		})
	}
}

func TestPeersDisplaceClientsButNotAllOfThem(t *testing.T) {
	for name, connect := range map[string]func(*rig) error{
		"accepted": func(r *rig) error { return r.accept(r.listener).AdmitPeer() },
		"dialed": func(r *rig) error {
			_, err := r.table.Dial(r.Accept)
			return err
		},
	} {
		withRig(t, capacity, func(t *testing.T, r *rig) {
			r.fill(r.listener)
			for range capacity {
				r.accept(r.listener)
			}
			peers := 0
			for connect(r) == nil {
				peers++
			}
			if clients := r.listener.countClients(); peers != capacity*3/4 || clients != capacity/8 || r.open > capacity {
				t.Errorf("%d %s peers leave %d clients, with %d sockets", peers, name, clients, r.open)
			}
		})
	}
}

func TestClosingAndFailingToDialFreeThePlace(t *testing.T) {
	withRig(t, capacity, func(t *testing.T, r *rig) {
		for _, c := range r.fill(r.listener) {
			_ = c.Close()
			_ = c.Close()
		}
		_, err := r.table.Dial(func() (net.Conn, error) { return nil, io.EOF })
		if !errors.Is(err, io.EOF) || r.table.total() != 0 || r.listener.countClients() != 0 {
			t.Errorf("the dial gave %v, and %d places stay taken", err, r.table.total())
		}
	})
}

func TestATableThatShrinksClosesWhatNoLongerFits(t *testing.T) {
	withRig(t, capacity, func(t *testing.T, r *rig) {
		r.fill(r.listener)
		for range capacity {
			r.accept(r.listener)
		}
		r.table.Resize(capacity / 2)
		if r.open != capacity/2 {
			t.Errorf("%d sockets stay open", r.open)
		}
	})
}
