package httpapi

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/internal/txnjson"
	"github.com/caracal-kv/caracal/kv"
)

func serveTxn(x *exchange) error {
	options, err := x.idempotency()
	if err != nil {
		return err
	}
	text, err := x.readBody(txnjson.MaxBytes, txnjson.CheckSize)
	if err != nil {
		return err
	}
	txn, err := txnjson.Parse(text)
	if err != nil {
		return err
	}
	err = parseConditions(x.r.Header).forTxn()
	if err != nil {
		return err
	}
	var result kv.TxnResult
	err = x.withSchema(func(ctx context.Context, s *client.Schema) (err error) {
		result, err = s.Txn(ctx, txn, options...)
		return err
	})
	if err != nil {
		return err
	}
	return x.answerResults(&result)
}

// answerResults encodes one result at a time, as many gets of one key repeat its value.
func (x *exchange) answerResults(result *kv.TxnResult) error {
	size := 0
	for _, r := range result.Results {
		if r != nil {
			size += len(r.Key) + len(r.Value)
		}
	}
	if size <= progressBytes {
		return answerJSON(x, http.StatusOK, result)
	}
	if x.share.take(min(size, kv.MaxTxnBytes)) != nil {
		return kv.ErrOutcomeUnknown.Withf("this host has no room to send the transaction's results: send it again with the same Idempotency-Key")
	}
	x.begin(http.StatusOK, contentJSON)
	text := fmt.Appendf(nil, `{"succeeded":%t,"results":[`, result.Succeeded)
	for _, r := range result.Results {
		encoded, _ := json.Marshal(r) // a record always encodes
		if !x.send(append(text, encoded...)) {
			return nil
		}
		text = []byte(",")
	}
	x.send([]byte("]}\n"))
	return nil
}
