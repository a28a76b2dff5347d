package wire

import (
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"

	"github.com/caracal-kv/caracal/internal/conns"
)

// socket reads and writes a TCP connection without telling Go's scheduler.
//
// Package net treats each call as one that may block. In a process that has been
// idle, that wakes the runtime's monitor thread, which then polls every 20 µs and
// costs more than the request. These sockets never block, and waiting for them is
// still left to the runtime, with its deadlines.
type socket struct {
	net.Conn
	raw     syscall.RawConn
	in, out transfer
}

// transfer is the call under way in one direction. It is kept with its func, so
// that a call allocates nothing.
type transfer struct {
	trap   uintptr
	buffer []byte
	moved  int
	errno  syscall.Errno
	try    func(fd uintptr) (done bool)
}

// direct returns conn with cheaper calls, of which one in each direction may be
// under way at a time.
func direct(conn net.Conn) net.Conn {
	inner := conn
	if counted, ok := conn.(*conns.Conn); ok {
		inner = counted.Socket()
	}
	tcp, ok := inner.(*net.TCPConn)
	if !ok {
		return conn
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return conn
	}
	s := &socket{Conn: conn, raw: raw, in: transfer{trap: syscall.SYS_READ}, out: transfer{trap: syscall.SYS_WRITE}}
	s.in.try = s.in.call
	s.out.try = s.out.call
	return s
}

func (t *transfer) call(fd uintptr) (done bool) {
	for {
		moved, _, errno := syscall.RawSyscall(t.trap, fd, uintptr(unsafe.Pointer(&t.buffer[0])), uintptr(len(t.buffer)))
		t.moved = int(moved)
		t.errno = errno
		if errno != syscall.EINTR {
			return errno != syscall.EAGAIN
		}
	}
}

func (t *transfer) run(name string, wait func(func(uintptr) bool) error, b []byte) (int, error) {
	t.buffer = b
	err := wait(t.try)
	t.buffer = nil
	switch {
	case err != nil:
		return 0, err
	case t.errno != 0:
		return 0, os.NewSyscallError(name, t.errno)
	case t.moved == 0:
		return 0, io.EOF
	default:
		return t.moved, nil
	}
}

func (s *socket) Read(b []byte) (int, error) {
	if len(b) == 0 {
		return 0, nil
	}
	return s.in.run("read", s.raw.Read, b)
}

func (s *socket) Write(b []byte) (written int, err error) {
	for written < len(b) && err == nil {
		var n int
		n, err = s.out.run("write", s.raw.Write, b[written:])
		written += n
	}
	return written, err
}
