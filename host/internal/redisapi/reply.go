package redisapi

import (
	"bufio"
	"strconv"

	"github.com/caracal-kv/caracal/kv"
)

// maxReplyBytes bounds the memory of one reply, or of those of one transaction.
const maxReplyBytes = 64 << 20

// kind is the first byte of a reply in RESP3, but for the null array, which only RESP2 has.
type kind byte

const (
	kindStatus    kind = '+'
	kindError     kind = '-'
	kindInteger   kind = ':'
	kindBulk      kind = '$'
	kindArray     kind = '*'
	kindMap       kind = '%'
	kindNull      kind = '_'
	kindNullArray kind = 'N'
)

// reply is an answer in either version of the protocol.
type reply struct {
	kind   kind
	number int64
	text   []byte
	// In a map, names and values alternate.
	items []reply
}

var (
	okay      = status("OK")
	null      = reply{kind: kindNull}
	nullArray = reply{kind: kindNullArray}
)

func status(text string) reply     { return reply{kind: kindStatus, text: []byte(text)} }
func integer(n int64) reply        { return reply{kind: kindInteger, number: n} }
func bulk(data []byte) reply       { return reply{kind: kindBulk, text: data} }
func text(s string) reply          { return bulk([]byte(s)) }
func array(items ...reply) reply   { return reply{kind: kindArray, items: items} }
func mapping(items ...reply) reply { return reply{kind: kindMap, items: items} }

func valueOrNull(record *kv.Record) reply {
	if record == nil {
		return null
	}
	return bulk(record.Value)
}

func (r reply) size() int {
	size := len(r.text) + overheadBytes
	for _, item := range r.items {
		size += item.size()
	}
	return size
}

// writer encodes replies. Its first error is kept, and comes from Flush.
type writer struct {
	*bufio.Writer
	resp3 bool
}

func (w writer) write(r reply) {
	switch {
	case r.kind == kindStatus || r.kind == kindError:
		w.line(r.kind, r.text)
	case r.kind == kindInteger:
		w.header(kindInteger, r.number)
	case r.kind == kindBulk:
		w.header(kindBulk, int64(len(r.text)))
		_, _ = w.Write(r.text)
		_, _ = w.WriteString("\r\n")
	case r.kind == kindMap && w.resp3:
		w.header(kindMap, int64(len(r.items)/2))
	case r.kind == kindMap || r.kind == kindArray:
		w.header(kindArray, int64(len(r.items)))
	case w.resp3:
		w.line(kindNull, nil)
	case r.kind == kindNull:
		w.header(kindBulk, -1)
	default:
		w.header(kindArray, -1)
	}
	for _, item := range r.items {
		w.write(item)
	}
}

func (w writer) header(k kind, n int64) {
	_, _ = w.Write(append(strconv.AppendInt(append(w.AvailableBuffer(), byte(k)), n, 10), '\r', '\n'))
}

// line blanks control bytes, as an error may quote what the client has sent.
func (w writer) line(k kind, text []byte) {
	line := append(w.AvailableBuffer(), byte(k))
	for _, b := range text {
		line = append(line, max(b, ' '))
	}
	_, _ = w.Write(append(line, '\r', '\n'))
}
