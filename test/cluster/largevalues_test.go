package cluster_test

import (
	"context"
	"errors"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

// heldConn calls hold before each large write.
type heldConn struct {
	net.Conn
	hold func()
}

func (c heldConn) Write(p []byte) (int, error) {
	if len(p) > 64<<10 {
		c.hold()
	}
	return c.Conn.Write(p)
}

// dialThrough returns the default schema of a client whose new connections pass through wrap.
func dialThrough(c *cluster.Cluster, wrap func(net.Conn) (net.Conn, error)) *client.Schema {
	node := c.Network.Node("app")
	dialed, err := client.Dial(c.Context(), []string{c.Machines[0].Config.Listen}, client.Thin(),
		client.WithDialer(func(ctx context.Context, address string) (net.Conn, error) {
			conn, err := node.Dial(ctx, address)
			if err != nil {
				return nil, err
			}
			return wrap(conn)
		}))
	c.Must(err)
	c.T.Cleanup(func() { _ = dialed.Close() })
	return dialed.Schema(kv.DefaultSchema)
}

func TestASmallWriteOvertakesALargeWriteOfTheSameClient(t *testing.T) {
	cluster.RunHosts(t, 1, func(c *cluster.Cluster) {
		held, released := make(chan struct{}, 1), make(chan struct{})
		s := dialThrough(c, func(conn net.Conn) (net.Conn, error) {
			return heldConn{conn, func() {
				select {
				case held <- struct{}{}:
				default:
				}
				<-released
			}}, nil
		})
		largeErr := make(chan error)
		go func() {
			_, err := s.Put(c.Context(), []byte("large"), make([]byte, 1<<20))
			largeErr <- err
		}()
		<-held
		_, smallErr := s.Put(c.Within(time.Second), []byte("small"), nil)
		close(released)
		c.Must(errors.Join(smallErr, <-largeErr))
	})
}

func TestALargeWriteNeedsNoSecondConnection(t *testing.T) {
	cluster.RunHosts(t, 1, func(c *cluster.Cluster) {
		var dials atomic.Int32
		s := dialThrough(c, func(conn net.Conn) (net.Conn, error) {
			if dials.Add(1) > 1 {
				return nil, errors.Join(errors.New("no room"), conn.Close())
			}
			return conn, nil
		})
		_, err := s.Put(c.Context(), []byte("small"), nil)
		if err != nil || dials.Load() != 1 {
			c.T.Fatalf("a small write has made %d connections: %v", dials.Load(), err)
		}
		length, err := s.Append(c.Context(), []byte("large"), make([]byte, 1<<20))
		if err != nil || length != 1<<20 {
			c.T.Errorf("the value has %d bytes: %v", length, err)
		}
	})
}
