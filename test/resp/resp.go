// Package resp is a Redis client for tests. It sends nothing unasked, retries nothing, and keeps
// each reply's type, all of which a stock client would hide.
package resp

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"
)

// patience ends a test that hangs.
const patience = 2 * time.Minute

// Reply is one answer.
type Reply struct {
	// Kind is its first byte. Text is a string's bytes, or else the rest of its first line.
	Kind  byte
	Text  string
	Items []Reply
}

// String gives the likes of `+OK`, `:1`, `"value"`, `$-1` and `*2["a" _]`.
func (r Reply) String() string {
	if r.Kind == '"' {
		return strconv.Quote(r.Text)
	}
	if len(r.Items) > 0 {
		return fmt.Sprintf("%c%s%v", r.Kind, r.Text, r.Items)
	}
	return string(r.Kind) + r.Text
}

// Texts returns the Text of each item.
func (r Reply) Texts() []string {
	texts := make([]string, len(r.Items))
	for i, item := range r.Items {
		texts[i] = item.Text
	}
	return texts
}

// Conn is a connection on which a failure to send or receive ends the test.
type Conn struct {
	net.Conn
	t  testing.TB
	in *bufio.Reader
}

// Over uses a connection until the test ends.
func Over(t testing.TB, raw net.Conn) *Conn {
	t.Cleanup(func() { _ = raw.Close() })
	return &Conn{Conn: raw, t: t, in: bufio.NewReader(raw)}
}

// Dial connects over TCP.
func Dial(t testing.TB, address string) *Conn {
	t.Helper()
	raw, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	return Over(t, raw)
}

// Encode returns requests as they are sent.
func Encode(requests ...[]string) string {
	var b strings.Builder
	for _, args := range requests {
		fmt.Fprintf(&b, "*%d\r\n", len(args))
		for _, arg := range args {
			fmt.Fprintf(&b, "$%d\r\n%s\r\n", len(arg), arg)
		}
	}
	return b.String()
}

// Send writes any bytes.
func (c *Conn) Send(data string) {
	c.t.Helper()
	_ = c.SetWriteDeadline(time.Now().Add(patience))
	if _, err := io.WriteString(c.Conn, data); err != nil {
		c.t.Fatal(err)
	}
}

// Pipeline sends all the requests, and only then reads their replies.
func (c *Conn) Pipeline(requests ...[]string) []Reply {
	c.t.Helper()
	c.Send(Encode(requests...))
	replies := make([]Reply, len(requests))
	for i := range replies {
		replies[i] = c.Receive()
	}
	return replies
}

// Do sends one request.
func (c *Conn) Do(args ...string) Reply {
	c.t.Helper()
	return c.Pipeline(args)[0]
}

// Script sends lines such as "GET k => $-1" as one pipeline, and checks each reply with Is.
func (c *Conn) Script(lines ...string) {
	c.t.Helper()
	requests, wanted := make([][]string, len(lines)), make([]string, len(lines))
	for i, line := range lines {
		request, want, _ := strings.Cut(line, " => ")
		requests[i], wanted[i] = strings.Fields(request), want
	}
	for i, reply := range c.Pipeline(requests...) {
		if !reply.Is(wanted[i]) {
			c.t.Errorf("%.200q gives %.200v, want %s", requests[i], reply, wanted[i])
		}
	}
}

// Is compares the reply's String with want, which may end in "..." for any rest.
func (r Reply) Is(want string) bool {
	start, open := strings.CutSuffix(want, "...")
	return r.String() == want || open && strings.HasPrefix(r.String(), start)
}

// Rest returns all that comes until the other end closes.
func (c *Conn) Rest() string {
	c.t.Helper()
	_ = c.SetReadDeadline(time.Now().Add(patience))
	rest, err := io.ReadAll(c.in)
	if err != nil {
		c.t.Fatalf("after %.200q: %v", rest, err)
	}
	return string(rest)
}

// Receive reads one reply. A string that is not null has the Kind '"'.
func (c *Conn) Receive() Reply {
	c.t.Helper()
	_ = c.SetReadDeadline(time.Now().Add(patience))
	line, err := c.in.ReadString('\n')
	if err != nil || len(line) < 3 || !strings.HasSuffix(line, "\r\n") {
		c.t.Fatalf("a reply begins with %q: %v", line, err)
	}
	r := Reply{Kind: line[0], Text: line[1 : len(line)-2]}
	count, _ := strconv.Atoi(r.Text)
	switch {
	case r.Kind == '$' && count >= 0:
		data := make([]byte, count+2)
		if _, err := io.ReadFull(c.in, data); err != nil || string(data[count:]) != "\r\n" {
			c.t.Fatalf("a string of %d bytes is %.200q: %v", count, data, err)
		}
		return Reply{Kind: '"', Text: string(data[:count])}
	case r.Kind == '%':
		count *= 2
	case r.Kind != '*':
		count = 0
	}
	for range count {
		r.Items = append(r.Items, c.Receive())
	}
	return r
}
