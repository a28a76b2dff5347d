package redisapi

import (
	"context"
	"io"
	"log/slog"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/internal/conns"
	"github.com/caracal-kv/caracal/internal/sim"
)

const tableCapacity = 16

// serve runs a gateway on the fake network. It has no cluster, which ECHO and MULTI do not need.
func serve(t *testing.T, secured bool, test func(t *testing.T, s *Server, dial func() net.Conn)) {
	sim.Run(t, 1, func(t *testing.T) {
		network := sim.NewNetwork(1)
		listener, err := network.Node("host").Listen("host:6379")
		if err != nil {
			t.Fatal(err)
		}
		listener = conns.NewTable(tableCapacity).Listen(listener, conns.ListenerOptions{Refused: func() {}, Evicted: func() {}})
		s := Start(t.Context(), listener, Backend{
			Schema:  func(context.Context, string) (*client.Schema, error) { return nil, nil },
			Secured: secured, Log: slog.New(slog.DiscardHandler),
		})
		app := network.Node("app")
		defer app.Kill()
		test(t, s, func() net.Conn {
			c, err := app.Dial(t.Context(), "host:6379")
			if err != nil {
				t.Fatal(err)
			}
			return c
		})
		s.Close()
		if s.budget.used.Load() != 0 {
			t.Errorf("%d bytes stay taken", s.budget.used.Load())
		}
	})
}

func TestAClientThatDoesNotReadIsHeldBackAndDropped(t *testing.T) {
	serve(t, false, func(t *testing.T, s *Server, dial func() net.Conn) {
		const requestBytes = 1 << 20
		c, request := dial(), []byte(encode(arguments{[]byte("ECHO"), make([]byte, requestBytes)}))
		sent, most := 0, int64(0)
		for _, err := c.Write(request); err == nil && sent < 2*maxOutboxBytes; _, err = c.Write(request) {
			sent, most = sent+requestBytes, max(most, s.budget.used.Load())
		}
		if most < maxOutboxBytes/2 || most > maxOutboxBytes+4*requestBytes {
			t.Errorf("after %d bytes the host has held %d", sent, most)
		}
	})
}

func TestAnAbandonedTransactionFreesItsQueue(t *testing.T) {
	serve(t, false, func(t *testing.T, s *Server, dial func() net.Conn) {
		c := dial()
		_, _ = io.WriteString(c, "MULTI\r\n"+encode(arguments{[]byte("ECHO"), make([]byte, 1<<20)}))
		_, _ = io.ReadFull(c, make([]byte, len("+OK\r\n+QUEUED\r\n")))
		held := s.budget.used.Load()
		_ = c.Close()
		time.Sleep(time.Second)
		if left := s.budget.used.Load(); held < 1<<19 || left != 0 {
			t.Errorf("it held %d bytes, and then %d", held, left)
		}
	})
}

func TestAnUnauthenticatedClientCannotStayByTalking(t *testing.T) {
	serve(t, true, func(t *testing.T, _ *Server, dial func() net.Conn) {
		c := dial()
		for range 4 {
			_, _ = io.WriteString(c, "PING\r\n")
			time.Sleep(authTimeout * 2 / 5)
		}
		if got, _ := io.ReadAll(c); strings.Count(string(got), "-NOAUTH") != 3 {
			t.Errorf("the replies are %q", got)
		}
	})
}

func TestAFullHostTurnsAConnectionAway(t *testing.T) {
	serve(t, false, func(t *testing.T, _ *Server, dial func() net.Conn) {
		var last net.Conn
		for range conns.NewTable(tableCapacity).MaxClients() {
			last = dial()
			_, _ = io.WriteString(last, "ECHO a\r\n")
			_, _ = io.ReadFull(last, make([]byte, len("$1\r\na\r\n")))
		}
		extra := dial()
		_, _ = io.WriteString(extra, "ECHO a\r\n")
		if got, _ := io.ReadAll(extra); string(got) != "-ERR max number of clients reached\r\n" {
			t.Errorf("one too many gets %q", got)
		}
		_, _ = io.WriteString(last, "QUIT\r\n")
		if got, _ := io.ReadAll(last); string(got) != "+OK\r\n" {
			t.Errorf("the last gets %q", got)
		}
	})
}

func TestAnUnauthenticatedClientThatDoesNotReadTakesNothingOfTheBudget(t *testing.T) {
	serve(t, true, func(t *testing.T, s *Server, dial func() net.Conn) {
		c, most := dial(), int64(0)
		for range 64 {
			_, _ = io.WriteString(c, strings.Repeat("x\n", 8<<10))
			synctest.Wait()
			most = max(most, s.budget.used.Load())
		}
		if most != 0 {
			t.Errorf("it has held %d bytes", most)
		}
	})
}

func TestAnOverspentHostRunsNothingWhoseValueItCouldNotRefuse(t *testing.T) {
	serve(t, false, func(t *testing.T, s *Server, dial func() net.Conn) {
		s.budget.used.Add(budgetBytes + 1)
		defer s.budget.give(budgetBytes + 1)
		for _, requests := range []string{"MULTI\nGET k\nEXEC", "MULTI\nGET k\nSET j 1\nEXEC", "GETEX k PERSIST", "GETDEL k", "GETSET k 1", "SET k 1 GET"} {
			c := dial()
			_, _ = io.WriteString(c, requests+"\nQUIT\n")
			if got, _ := io.ReadAll(c); !strings.Contains(string(got), "which is its limit") {
				t.Errorf("%q gets %q", requests, got)
			}
		}
	})
}
