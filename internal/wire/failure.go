package wire

import (
	"errors"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
)

func encodeFailure(err error) Bytes { return codec.Marshal(AsError(err)) }

func decodeFailure(body []byte) *kv.Error {
	failure, err := codec.Unmarshal[kv.Error](body)
	if err != nil {
		return kv.ErrOutcomeUnknown.Withf("the host's answer cannot be read: %v", err)
	}
	return &failure
}

// AsError gives err a code for the wire. An error without a code promises
// nothing about its effects, so it becomes kv.ErrOutcomeUnknown.
func AsError(err error) *kv.Error {
	if coded, ok := errors.AsType[*kv.Error](err); ok {
		return &kv.Error{Code: coded.Code, Message: err.Error()}
	}
	return kv.ErrOutcomeUnknown.Withf("%v", err)
}
