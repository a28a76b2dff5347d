package wire

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/kv"
)

// Each end first sends the magic and one byte with its version of the wire format.
const (
	magic   = "CARACAL"
	version = 1
	// PreambleBytes is how many bytes come before the first frame.
	PreambleBytes = len(magic) + 2

	maxHelloBytes = 4 << 10
	dialTimeout   = 2 * time.Second
	acceptTimeout = 10 * time.Second
)

var (
	// errForeign says that the other end does not speak this protocol.
	errForeign = errors.New("the other end does not speak Caracal's protocol")
	// ErrOtherFormat says that the other end speaks another version of this protocol.
	ErrOtherFormat = errors.New("the wire formats differ")

	errNeedsTLS = kv.ErrUnauthenticated.Withf("the host takes only TLS: pass --certs, with a directory that has the cluster's ca.crt")
	errRefused  = errors.New("the connection was turned down")
	errNoTLS    = errors.New("it does not speak TLS, so it was started without --certs")
)

// Role says what a connection is for, and so which frames it may carry.
type Role uint8

// The roles. The numbers are part of the wire format.
const (
	RoleClient   Role = 1
	RoleNewcomer Role = 2 // a host that is not a member yet
	RoleMember   Role = 3
	RoleBulk     Role = 4 // a member that sends one partition
)

// Hello opens a connection.
type Hello struct {
	Role Role
	// Cluster and To, where set, name the host that the dialer means to reach.
	Cluster string
	To      kv.HostID
	// From and Address say which member dials, and where it listens now.
	From    kv.HostID
	Address string
	// Token is a client's secret.
	Token string `msgpack:",omitempty"`
	// Seen is the last Step that the dialer has heard of from the host To. If that host's directory
	// has never taken the step, the directory is an older copy.
	Seen Step
	// Highest is the highest level that a member's build can run.
	Highest level.Level `msgpack:",omitempty"`
}

// Welcome accepts a Hello. A host that is not a member yet is given only Self.
type Welcome struct {
	Cluster string
	Host    kv.HostID
	// Seen is the last Step that the host has heard of from the member that dials.
	Seen Step
	// Build names the host's program, and Highest is the highest level that it can run.
	Build   string      `msgpack:",omitempty"`
	Highest level.Level `msgpack:",omitempty"`
	Self    *Advertised `msgpack:",omitempty"`
}

// Advertised says where a host claims to be reachable, and gives the nonce of its directory, by
// which the host can be recognized there.
type Advertised struct {
	Address string
	Nonce   [16]byte
}

// DialFunc opens a stream to an address.
type DialFunc func(ctx context.Context, address string) (net.Conn, error)

// Dial connects to a host.
func Dial(ctx context.Context, dial DialFunc, address string, hello Hello) (*Conn, Welcome, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	raw, err := dial(ctx, address)
	if err != nil {
		return nil, Welcome{}, err
	}
	c := newConn(raw)
	stop := context.AfterFunc(ctx, c.Close)
	welcome, err := c.greet(hello)
	if errors.As(err, new(tls.RecordHeaderError)) {
		err = errNoTLS
	}
	if !stop() {
		err = errors.New("no answer to the handshake")
	}
	if err != nil {
		c.Close()
		return nil, Welcome{}, err
	}
	return c, welcome, nil
}

// greet is the dialer's side of the handshake.
func (c *Conn) greet(hello Hello) (Welcome, error) {
	opening := appendFrame(preamble(), kindHello, 0, Bytes(codec.Marshal(hello)))
	if err := c.write(opening); err != nil {
		return Welcome{}, err
	}
	if err := c.readPreamble(); err != nil {
		return Welcome{}, err
	}
	h, body, err := c.receive(maxHelloBytes)
	if err != nil {
		return Welcome{}, err
	}
	if h.kind == kindFailure {
		return Welcome{}, fmt.Errorf("%w: %w", errRefused, decodeFailure(body))
	}
	return codec.Unmarshal[Welcome](body)
}

// Accept answers the handshake on a new connection, as admit decides. It
// closes raw if it fails.
func Accept(raw net.Conn, admit func(Hello) (Welcome, error)) (*Conn, Hello, error) {
	c := newConn(raw)
	timer := time.AfterFunc(acceptTimeout, c.Close)
	defer timer.Stop()
	hello, err := c.welcome(admit)
	if err != nil {
		c.Close()
		return nil, hello, err
	}
	return c, hello, nil
}

// welcome is the listener's side of the handshake. Where it can, it tells the dialer why it refuses.
func (c *Conn) welcome(admit func(Hello) (Welcome, error)) (Hello, error) {
	err := c.readPreamble()
	switch plain, unencrypted := errors.AsType[tls.RecordHeaderError](err); {
	case unencrypted && plain.Conn != nil:
		return Hello{}, errors.Join(err, newConn(plain.Conn).refuse(errNeedsTLS))
	case errors.Is(err, errForeign):
		return Hello{}, errors.Join(err, c.write([]byte(wrongPort)))
	case errors.Is(err, ErrOtherFormat):
		return Hello{}, errors.Join(err, c.write(preamble()))
	case err != nil:
		return Hello{}, err
	}
	h, body, err := c.receive(maxHelloBytes)
	if err != nil {
		return Hello{}, err
	}
	hello, err := codec.Unmarshal[Hello](body)
	if err != nil || h.kind != kindHello {
		return Hello{}, errForeign
	}
	welcome, err := admit(hello)
	if err != nil {
		return hello, errors.Join(err, c.refuse(err))
	}
	return hello, c.write(appendFrame(preamble(), kindReply, 0, Bytes(codec.Marshal(welcome))))
}

func (c *Conn) refuse(why error) error {
	return c.write(appendFrame(preamble(), kindFailure, 0, encodeFailure(why)))
}

// wrongPort answers anything but the magic. Most of that is a browser or curl.
const wrongPort = "HTTP/1.0 400 Bad Request\r\nContent-Type: text/plain\r\n\r\n" +
	"This port speaks Caracal's own protocol: for HTTP use the host's --http address.\n"

// The preamble ends in a newline, so that a server of a line-based protocol,
// dialed by mistake, answers at once instead of waiting for more.
func preamble() []byte { return append([]byte(magic), version, '\n') }

func (c *Conn) readPreamble() error {
	for i := range len(magic) {
		b, err := c.in.ReadByte()
		if err != nil {
			return err
		}
		if b != magic[i] {
			return errForeign
		}
	}
	var rest [2]byte
	if _, err := io.ReadFull(c.in, rest[:]); err != nil {
		return err
	}
	if rest[0] != version {
		return fmt.Errorf("%w: the other end speaks format %d and this build %d: upgrade the older one", ErrOtherFormat, rest[0], version)
	}
	return nil
}
