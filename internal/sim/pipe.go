package sim

import (
	"bytes"
	"math/rand/v2"
	"syscall"
	"time"
)

// windowBytes bounds what one direction holds, in flight or unread.
const windowBytes = 1 << 20

// packetBytes is how much arrives at once under a limited bandwidth, so that a
// reader sees a large write trickle in.
const packetBytes = 16 << 10

// A pipe is one direction of a connection, guarded by network.mu.
//
// Nothing moves the bytes. A write appends to the buffer and notes when its
// bytes are due; whoever looks at the pipe later calls deliver first. So the
// buffer is the arrived bytes followed by those of each segment in flight.
type pipe struct {
	network        *Network
	writer, reader *conn
	random         *rand.Rand // its own, so that other traffic does not shift its draws

	buffer       bytes.Buffer
	arrivedBytes int
	flight       []segment // each arrives when it is due and is the first
	busyUntil    time.Time // when the last byte in flight will have left, under a limited bandwidth
	cut          bool

	end    error // io.EOF or a reset, once the writer has finished
	endDue time.Time
	ended  bool // end has arrived, after all the bytes
}

// A segment is the bytes of one write, or one packet of them, on their way.
type segment struct {
	bytes int
	due   time.Time
}

func (n *Network) join(writer, reader *conn) {
	p := &pipe{
		network: n,
		writer:  writer,
		reader:  reader,
		random:  rand.New(rand.NewPCG(n.random.Uint64(), 0)),
	}
	writer.out, reader.in = p, p
	n.pipes[p] = struct{}{}
}

func (p *pipe) route() route {
	return route{p.writer.node.name, p.reader.node.name}
}

func (p *pipe) drawDue() time.Time {
	return time.Now().Add(p.network.latency(p.random))
}

// send takes as much of data as fits the window and returns how much that was.
func (p *pipe) send(data []byte) int {
	count := min(len(data), windowBytes-p.buffer.Len())
	if count == 0 {
		return 0
	}
	p.buffer.Write(data[:count])
	p.network.sentBytes += int64(count)
	p.network.sent[p.route()] += int64(count)
	idle := len(p.flight) == 0
	if p.launch(count); idle {
		// With more in flight, a waiting reader's alarm is already set.
		p.reader.readable.wake()
	}
	return count
}

// launch puts bytes in flight, behind those that have yet to leave.
func (p *pipe) launch(bytes int) {
	rate := p.network.bytesPerSecond
	if rate == 0 {
		p.flight = append(p.flight, segment{bytes, p.drawDue()})
		return
	}
	if now := time.Now(); p.busyUntil.Before(now) {
		p.busyUntil = now
	}
	for latency := p.network.latency(p.random); bytes > 0; bytes -= packetBytes {
		packet := min(bytes, packetBytes)
		p.busyUntil = p.busyUntil.Add(time.Duration(packet) * time.Second / time.Duration(rate))
		p.flight = append(p.flight, segment{packet, p.busyUntil.Add(latency)})
	}
}

// receive moves arrived bytes into data and returns their number.
func (p *pipe) receive(data []byte) int {
	count := copy(data, p.buffer.Next(min(len(data), p.arrivedBytes)))
	p.arrivedBytes -= count
	p.writer.writable.wake()
	return count
}

// finish sends end behind the bytes. Only the first end counts.
func (p *pipe) finish(end error) {
	if p.end == nil {
		p.end, p.endDue = end, p.drawDue()
		p.reader.wake()
	}
}

// reset drops the bytes and ends the pipe at once.
func (p *pipe) reset() {
	p.buffer, p.arrivedBytes, p.flight = bytes.Buffer{}, 0, nil
	p.end, p.ended = syscall.ECONNRESET, true
	p.reader.wake()
}

// nextDue returns when the next segment or the end arrives, or the zero time if
// nothing is on its way.
func (p *pipe) nextDue() time.Time {
	switch {
	case p.cut || p.ended:
		return time.Time{}
	case len(p.flight) > 0:
		return p.flight[0].due
	default:
		return p.endDue
	}
}

// deliver lets everything arrive that is due by now.
func (p *pipe) deliver(now time.Time) {
	for passed(p.nextDue(), now) {
		if len(p.flight) == 0 {
			p.ended = true
			return
		}
		p.arrivedBytes += p.flight[0].bytes
		p.flight = p.flight[1:]
	}
}

func (p *pipe) setCut(cut bool) {
	if cut == p.cut {
		return
	}
	// What fell due before a cut has arrived, though nobody has looked yet.
	p.deliver(time.Now())
	p.cut = cut
	if cut {
		return
	}
	// To delay the first thing held is to delay them all.
	if len(p.flight) > 0 {
		p.flight[0].due = p.drawDue()
	} else if p.end != nil {
		p.endDue = p.drawDue()
	}
	p.reader.wake()
}
