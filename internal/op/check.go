package op

import (
	"bytes"

	"github.com/caracal-kv/caracal/kv"
)

// maxContextBytes bounds an operation's Context.
const maxContextBytes = 16 << 10

// Check returns an error for an operation that no client may send. The client runs it before it
// sends, and the host again, as it trusts no client.
func (o *Op) Check() error {
	switch {
	case o.Kind < Get || o.Kind > lastOfClients:
		return kv.ErrInvalid.Withf("this host knows no operation %d: use a client of the host's version", o.Kind)
	case len(o.Key) < PrefixBytes || bytes.HasPrefix(o.Key, make([]byte, PrefixBytes)):
		return kv.ErrInvalid.Withf("the key lies in no schema")
	case o.checkExpiry() != nil:
		return o.checkExpiry()
	case o.Condition > IfPresent:
		return kv.ErrInvalid.Withf("this host knows no condition %d: use a client of the host's version", o.Condition)
	case o.namesImpossibleVersion() || len(o.Context) > maxContextBytes:
		return kv.ErrInvalid.Withf("the session or the context is not one that a host has given out")
	case o.Kind == Scan || o.Kind == DeleteRange || o.Kind.Watches():
		return o.checkRange()
	case o.Kind.Transacts():
		return o.checkItems()
	}
	if err := kv.CheckKey(o.Key[PrefixBytes:]); err != nil {
		return err
	}
	return kv.CheckValueSize(int64(len(o.Value)))
}

// namesImpossibleVersion reports whether the operation would move a clock beyond MaxVersion. The
// Version of a condition is only compared, so it may be anything.
func (o *Op) namesImpossibleVersion() bool {
	return o.After > MaxVersion || o.Condition == Always && o.Version > MaxVersion
}

func (o *Op) checkRange() error {
	if bytes.Compare(o.Key, o.End) >= 0 || !bytes.HasPrefix(LastKeyBefore(o.End), o.Key[:PrefixBytes]) {
		return kv.ErrInvalid.Withf("the range is empty or leaves its schema")
	}
	if len(o.Value) > 0 {
		return kv.ErrInvalid.Withf("an operation on a range has no value")
	}
	for _, bound := range [][]byte{o.Key, o.End} {
		// A bound may be the key just after the longest one.
		key := bound[min(len(bound), PrefixBytes):]
		if err := kv.CheckKey(bytes.TrimSuffix(key, []byte{0})); err != nil {
			return err
		}
	}
	return nil
}
