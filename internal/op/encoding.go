package op

import (
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
)

// An encoded operation or result starts with a bit for each optional field, so
// it can gain fields. A reader refuses a bit that it does not know.
const (
	opHasEnd = 1 << iota
	opHasValue
	opHasID
	opHasNumber
	opHasTTL
	opHasCondition
	opIsReverse
	opIsKeysOnly
	opHasAfter
	opHasContext
	opHasExpires
	opIsLatest
	opKnownBits = 1<<iota - 1
)

const (
	resultHasErr = 1 << iota
	resultHasVersion
	resultHasNumber
	resultHasRecords
	resultHasResume
	resultHasData
	resultHasSeen
	resultHasSiblings
	resultKnownBits = 1<<iota - 1
)

// MinEncodedBytes is the least that an operation takes.
const MinEncodedBytes = 3

func bit(mask uint64, set bool) uint64 {
	if set {
		return mask
	}
	return 0
}

// Append appends the encoded operation to b.
func (o *Op) Append(b []byte) []byte {
	bits := bit(opHasEnd, len(o.End) > 0) |
		bit(opHasValue, len(o.Value) > 0) |
		bit(opHasID, !o.ID.IsZero()) |
		bit(opHasNumber, o.Number != 0) |
		bit(opHasTTL, o.TTL != 0) |
		bit(opHasCondition, o.Condition != Always || o.Version != 0) |
		bit(opIsReverse, o.Reverse) |
		bit(opIsKeysOnly, o.KeysOnly) |
		bit(opHasAfter, o.After != 0) |
		bit(opHasContext, len(o.Context) > 0) |
		bit(opHasExpires, o.Expires != 0) |
		bit(opIsLatest, o.Latest)
	b = append(b, byte(o.Kind))
	b = codec.AppendUint(b, bits)
	b = codec.AppendBytes(b, o.Key)
	if bits&opHasEnd != 0 {
		b = codec.AppendBytes(b, o.End)
	}
	if bits&opHasValue != 0 {
		b = codec.AppendBytes(b, o.Value)
	}
	if bits&opHasID != 0 {
		b = append(b, o.ID.Slot[:]...)
		b = codec.AppendUint(b, o.ID.Sequence)
		b = codec.AppendInt(b, o.ID.FirstTry)
	}
	if bits&opHasNumber != 0 {
		b = codec.AppendInt(b, o.Number)
	}
	if bits&opHasTTL != 0 {
		b = codec.AppendInt(b, int64(o.TTL))
	}
	if bits&opHasCondition != 0 {
		b = append(b, byte(o.Condition))
		b = codec.AppendUint(b, uint64(o.Version))
	}
	if bits&opHasAfter != 0 {
		b = codec.AppendUint(b, uint64(o.After))
	}
	if bits&opHasContext != 0 {
		b = codec.AppendBytes(b, o.Context)
	}
	if bits&opHasExpires != 0 {
		b = codec.AppendInt(b, o.Expires)
	}
	return b
}

// Read decodes an operation. Its byte fields share r's buffer.
func (o *Op) Read(r *codec.Reader) {
	*o = Op{Kind: Kind(r.Byte())}
	bits := r.Uint()
	if bits&^opKnownBits != 0 {
		r.Fail()
	}
	o.Key = r.Bytes()
	o.Reverse = bits&opIsReverse != 0
	o.KeysOnly = bits&opIsKeysOnly != 0
	o.Latest = bits&opIsLatest != 0
	if bits&opHasEnd != 0 {
		o.End = r.Bytes()
	}
	if bits&opHasValue != 0 {
		o.Value = r.Bytes()
	}
	if bits&opHasID != 0 {
		copy(o.ID.Slot[:], r.Fixed(uint64(len(o.ID.Slot))))
		o.ID.Sequence = r.Uint()
		o.ID.FirstTry = r.Int()
	}
	if bits&opHasNumber != 0 {
		o.Number = r.Int()
	}
	if bits&opHasTTL != 0 {
		o.TTL = time.Duration(r.Int())
	}
	if bits&opHasCondition != 0 {
		o.Condition = Condition(r.Byte())
		o.Version = kv.Version(r.Uint())
	}
	if bits&opHasAfter != 0 {
		o.After = kv.Version(r.Uint())
	}
	if bits&opHasContext != 0 {
		o.Context = r.Bytes()
	}
	if bits&opHasExpires != 0 {
		o.Expires = r.Int()
	}
}

// Append appends the encoded result to b.
func (res *Result) Append(b []byte) []byte {
	bits := bit(resultHasErr, res.Err != nil) |
		bit(resultHasVersion, res.Version != 0) |
		bit(resultHasNumber, res.Number != 0) |
		bit(resultHasRecords, len(res.Records) > 0) |
		bit(resultHasResume, len(res.Resume) > 0) |
		bit(resultHasData, len(res.Data) > 0) |
		bit(resultHasSeen, res.Seen != 0) |
		bit(resultHasSiblings, len(res.Records) > 0 && len(res.Records[0].Context) > 0)
	b = codec.AppendUint(b, bits)
	if bits&resultHasErr != 0 {
		b = codec.AppendString(b, res.Err.Code)
		b = codec.AppendString(b, res.Err.Message)
	}
	if bits&resultHasVersion != 0 {
		b = codec.AppendUint(b, uint64(res.Version))
	}
	if bits&resultHasNumber != 0 {
		b = codec.AppendInt(b, res.Number)
	}
	if bits&resultHasRecords != 0 {
		b = codec.AppendUint(b, uint64(len(res.Records)))
		for i := range res.Records {
			b = appendRecord(b, &res.Records[i])
		}
	}
	if bits&resultHasResume != 0 {
		b = codec.AppendBytes(b, res.Resume)
	}
	if bits&resultHasData != 0 {
		b = codec.AppendBytes(b, res.Data)
	}
	if bits&resultHasSeen != 0 {
		b = codec.AppendUint(b, uint64(res.Seen))
	}
	if bits&resultHasSiblings != 0 {
		for i := range res.Records {
			b = appendSiblings(b, &res.Records[i])
		}
	}
	return b
}

// Read decodes a result. Its byte fields share r's buffer.
func (res *Result) Read(r *codec.Reader) {
	*res = Result{}
	bits := r.Uint()
	if bits&^resultKnownBits != 0 {
		r.Fail()
	}
	if bits&resultHasErr != 0 {
		res.Err = &kv.Error{Code: r.Text(), Message: r.Text()}
	}
	if bits&resultHasVersion != 0 {
		res.Version = kv.Version(r.Uint())
	}
	if bits&resultHasNumber != 0 {
		res.Number = r.Int()
	}
	if bits&resultHasRecords != 0 {
		res.Records = readRecords(r)
	}
	if bits&resultHasResume != 0 {
		res.Resume = r.Bytes()
	}
	if bits&resultHasData != 0 {
		res.Data = r.Bytes()
	}
	if bits&resultHasSeen != 0 {
		res.Seen = kv.Version(r.Uint())
	}
	if bits&resultHasSiblings != 0 {
		for i := range res.Records {
			readSiblings(r, &res.Records[i])
		}
	}
}

func appendSiblings(b []byte, record *kv.Record) []byte {
	b = codec.AppendBytes(b, record.Context)
	b = codec.AppendUint(b, uint64(len(record.Siblings)))
	for _, sibling := range record.Siblings {
		b = codec.AppendBytes(b, sibling.Value)
		b = codec.AppendInt(b, Nanos(sibling.Expires))
	}
	return b
}

func readSiblings(r *codec.Reader, record *kv.Record) {
	const minSiblingBytes = 2
	record.Context = r.Bytes()
	if len(record.Context) == 0 {
		r.Fail()
	}
	for range r.Count(minSiblingBytes) {
		record.Siblings = append(record.Siblings, kv.Sibling{Value: r.Bytes(), Expires: Time(r.Int())})
	}
}

func appendRecord(b []byte, record *kv.Record) []byte {
	b = codec.AppendBytes(b, record.Key)
	b = codec.AppendBytes(b, record.Value)
	b = codec.AppendUint(b, uint64(record.Version))
	return codec.AppendInt(b, Nanos(record.Expires))
}

func readRecords(r *codec.Reader) []kv.Record {
	const minRecordBytes = 4
	count := r.Count(minRecordBytes)
	if count > MaxPageRecords {
		r.Fail()
		return nil
	}
	records := make([]kv.Record, count)
	for i := range records {
		records[i] = kv.Record{Key: r.Bytes(), Value: r.Bytes(), Version: kv.Version(r.Uint()), Expires: Time(r.Int())}
	}
	return records
}
