package wire

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/caracal-kv/caracal/internal/sim"
	"github.com/caracal-kv/caracal/kv"
)

const (
	serverAddress = "server:1"
	ampleBytes    = 1 << 30
)

// rig is a server and a client machine on a fake network. Set its fields before
// the first connection. When the test ends, the budgets must be whole again.
type rig struct {
	t              *testing.T
	network        *sim.Network
	server, client *sim.Node
	budgets        Budgets
	admit          func(Hello) (Welcome, error)
	handle         func(*Call)
	// wrap changes the client's end of each connection.
	wrap func(net.Conn) net.Conn

	dials, handled atomic.Int64
	ended          chan error // why each connection ended at the server
	running        sync.WaitGroup
}

func withRig(t *testing.T, operationBytes int64, test func(*testing.T, *rig)) {
	sim.Run(t, 1, func(t *testing.T) {
		r := &rig{
			t: t, network: sim.NewNetwork(1), handle: echo, ended: make(chan error, 100),
			budgets: Budgets{Operations: NewBudget(operationBytes), Control: NewBudget(ampleBytes), Watches: NewBudget(ampleBytes)},
			admit:   func(Hello) (Welcome, error) { return Welcome{Cluster: "c", Host: 7}, nil },
			wrap:    func(c net.Conn) net.Conn { return c },
		}
		r.client = r.network.Node("client")
		r.startServer()
		t.Cleanup(func() {
			r.client.Kill()
			r.server.Kill()
			r.running.Wait()
			if operations, control := r.budgets.Operations.left.Load(), r.budgets.Control.left.Load(); operations != operationBytes || control != ampleBytes {
				t.Errorf("the budgets lack %d and %d bytes", operationBytes-operations, ampleBytes-control)
			}
		})
		test(t, r)
	})
}

func (r *rig) startServer() {
	r.server = r.network.Node("server")
	listener, err := r.server.Listen(serverAddress)
	if err != nil {
		r.t.Fatal(err)
	}
	r.running.Go(func() {
		for {
			raw, err := listener.Accept()
			if err != nil {
				return
			}
			r.running.Go(func() { r.ended <- r.serve(raw) })
		}
	})
}

func (r *rig) serve(raw net.Conn) error {
	conn, _, err := Accept(raw, r.admit)
	if err != nil {
		return err
	}
	return Serve(conn, r.budgets, func(kind Kind) bool { return kind == KindRaft }, func(call *Call) {
		r.handled.Add(1)
		r.handle(call)
	})
}

func (r *rig) dial(ctx context.Context, address string) (net.Conn, error) {
	r.dials.Add(1)
	raw, err := r.client.Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	return r.wrap(raw), nil
}

func (r *rig) connect(ctx context.Context) (*Conn, error) {
	conn, _, err := Dial(ctx, r.dial, serverAddress, Hello{Role: RoleClient})
	return conn, err
}

func (r *rig) caller() *Caller {
	c := NewCaller("the server", r.connect)
	r.t.Cleanup(c.Close)
	return c
}

// open returns a connection on which the test writes frames by hand.
func (r *rig) open() *Conn {
	conn, err := r.connect(r.t.Context())
	if err != nil {
		r.t.Fatal(err)
	}
	return conn
}

// holdCalls makes the server hand KindDo calls to the test, to answer.
func (r *rig) holdCalls() <-chan *Call {
	held := make(chan *Call, 100)
	r.handle = func(call *Call) {
		if call.Kind == KindDo {
			held <- call
		} else {
			echo(call)
		}
	}
	return held
}

func echo(call *Call) { call.Reply(len(call.Body), Bytes(call.Body)) }

// start sends a call, and returns where its outcome will come.
func start(c *Caller, kind Kind, body []byte) <-chan *kv.Error {
	outcome := make(chan *kv.Error, 1)
	c.Go(kind, Bytes(body), func(_ []byte, err *kv.Error) { outcome <- err })
	return outcome
}

// wantOutcome takes nil for success.
func wantOutcome(t *testing.T, outcome <-chan *kv.Error, want *kv.Error) {
	t.Helper()
	if got := <-outcome; (got == nil) != (want == nil) || got != nil && !errors.Is(got, want) {
		t.Fatalf("the call ends with %#v, want %#v", got, want)
	}
}

func ping(c *Caller) <-chan *kv.Error { return start(c, KindPing, nil) }

// pass lets fake time go by, and all that is due in it happen.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}
