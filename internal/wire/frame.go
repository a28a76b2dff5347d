package wire

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
)

// maxFrameBytes bounds the body of a frame. It leaves room for a log entry
// with the largest transaction behind a full batch of smaller writes.
const maxFrameBytes = 20 << 20

// A frame is a header and a body. The header has, in big-endian order:
//
//	4 bytes  the length of the body
//	4 bytes  the CRC-32C of the rest of the frame
//	1 byte   the Kind
//	4 bytes  the number of the call, or zero for a frame that gets no reply
const (
	HeaderBytes = 13
	checkedFrom = 8
)

// KindOf returns the kind of the frame that begins with header.
func KindOf(header []byte) Kind { return Kind(header[checkedFrom]) }

var (
	castagnoli  = crc32.MakeTable(crc32.Castagnoli)
	errChecksum = errors.New("a frame arrived damaged")
)

// Kind says what a frame's body is.
type Kind uint8

// The kinds of frame. The numbers are part of the wire format.
const (
	kindHello   Kind = 1
	kindReply   Kind = 2
	kindFailure Kind = 3
	kindBeat    Kind = 4

	// Clients and hosts call these.
	KindPing          Kind = 9
	KindDo            Kind = 10
	KindFindSchema    Kind = 11
	KindExcerpt       Kind = 12
	KindCreateSchema  Kind = 13
	KindDropSchema    Kind = 14
	KindSchemas       Kind = 15
	KindStatus        Kind = 16
	KindPartitions    Kind = 17
	KindSettings      Kind = 18
	KindSet           Kind = 19
	KindAlterSchema   Kind = 20
	KindSplit         Kind = 21
	KindMerge         Kind = 22
	KindMove          Kind = 23
	KindDrain         Kind = 24
	KindRemove        Kind = 25
	KindPause         Kind = 26
	KindBalance       Kind = 27
	KindDecisions     Kind = 28
	KindCheck         Kind = 29
	KindPlanRecovery  Kind = 30
	KindRecover       Kind = 31
	KindInstall       Kind = 32
	KindGrant         Kind = 33
	KindRevoke        Kind = 34
	KindTokens        Kind = 35
	KindFinishUpgrade Kind = 36

	// A host calls this until it is a member.
	KindEnrol Kind = 60

	// Only members send these.
	KindRaft           Kind = 71
	KindDeltas         Kind = 72
	KindTable          Kind = 73
	KindCreateReplicas Kind = 74
	KindReport         Kind = 75
	KindWhereabouts    Kind = 76
	KindConfirm        Kind = 77
	KindMoveAny        Kind = 78
	KindDigest         Kind = 79
	KindInventory      Kind = 80
	KindSalvage        Kind = 81
	KindRecreate       Kind = 82
	KindAdopt          Kind = 83
	KindRepair         Kind = 84
	KindCompare        Kind = 85
	KindHalt           Kind = 86
	KindResume         Kind = 87
	KindMarkDirectory  Kind = 88

	// These make up a bulk transfer.
	KindOffer  Kind = 100
	KindCredit Kind = 101
	KindChunk  Kind = 102
	KindEnd    Kind = 103
)

// An Appender appends a frame's body to a buffer.
type Appender interface {
	Append(b []byte) []byte
}

// Bytes is a body that is already encoded.
type Bytes []byte

// Append implements Appender.
func (body Bytes) Append(b []byte) []byte { return append(b, body...) }

func appendFrame(b []byte, kind Kind, call uint32, body Appender) []byte {
	start := len(b)
	b = append(b, 0, 0, 0, 0, 0, 0, 0, 0, byte(kind)) // The length and the checksum are filled in below.
	b = binary.BigEndian.AppendUint32(b, call)
	b = body.Append(b)
	frame := b[start:]
	binary.BigEndian.PutUint32(frame, uint32(len(frame)-HeaderBytes))
	binary.BigEndian.PutUint32(frame[4:], crc32.Checksum(frame[checkedFrom:], castagnoli))
	return b
}

type header struct {
	size     int
	kind     Kind
	call     uint32
	checksum uint32 // as sent
	partial  uint32 // of the header's own checked bytes
}

func readHeader(in *bufio.Reader, maxBytes int) (header, error) {
	b, err := in.Peek(HeaderBytes)
	if err != nil {
		return header{}, err
	}
	size := binary.BigEndian.Uint32(b)
	if int64(size) > int64(maxBytes) {
		return header{}, fmt.Errorf("a frame of %d bytes is over the limit of %d", size, maxBytes)
	}
	h := header{
		size:     int(size),
		checksum: binary.BigEndian.Uint32(b[4:]),
		kind:     KindOf(b),
		call:     binary.BigEndian.Uint32(b[checkedFrom+1:]),
		partial:  crc32.Checksum(b[checkedFrom:], castagnoli),
	}
	_, err = in.Discard(HeaderBytes)
	return h, err
}

func (h header) readBody(in *bufio.Reader) ([]byte, error) {
	body := make([]byte, h.size)
	if _, err := io.ReadFull(in, body); err != nil {
		return nil, err
	}
	return body, h.verify(crc32.Update(h.partial, castagnoli, body))
}

// skipBody passes over the body without keeping it.
func (h header) skipBody(in *bufio.Reader) error {
	sum := h.partial
	for left := h.size; left > 0; {
		b, err := in.Peek(min(left, in.Size()))
		if err != nil {
			return err
		}
		sum = crc32.Update(sum, castagnoli, b)
		left -= len(b)
		if _, err := in.Discard(len(b)); err != nil {
			return err
		}
	}
	return h.verify(sum)
}

func (h header) verify(sum uint32) error {
	if sum != h.checksum {
		return errChecksum
	}
	return nil
}
