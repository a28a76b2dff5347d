package main

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/caracal-kv/caracal/cli/ycsb"
	"github.com/caracal-kv/caracal/kv"
)

// httpClient keeps a connection open for each caller.
var httpClient = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: ycsb.Default.Callers, DisableCompression: true}}

// fetch returns the body of an answer with the status 200.
func fetch(ctx context.Context, method, url string, body []byte) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	response, err := httpClient.Do(request)
	if err != nil {
		return nil, err
	}
	answer := bytes.NewBuffer(make([]byte, 0, max(response.ContentLength, 0)+bytes.MinRead))
	_, err = answer.ReadFrom(response.Body)
	if response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s %s: %s: %s", method, url, response.Status, answer)
	}
	return answer.Bytes(), errors.Join(err, response.Body.Close())
}

// httpStore is the Store of cutSchema, through the HTTP gateway of one host. The benchmark's keys need
// no escapes.
type httpStore struct{ address string }

// overHTTP returns the subject with its requests going to the first host's HTTP gateway.
func (c *caracal) overHTTP(s *subject) *subject {
	return &subject{name: "HTTP", servers: s.servers, bench: s.bench.Through(httpStore{c.http[0]})}
}

func (h httpStore) url(route, rest string) string {
	return "http://" + h.address + "/v1/" + route + "/" + cutSchema + rest
}

func (h httpStore) Get(ctx context.Context, key []byte) ([]byte, error) {
	return fetch(ctx, http.MethodGet, h.url("kv", "/"+string(key)), nil)
}

func (h httpStore) Put(ctx context.Context, key, value []byte) error {
	_, err := fetch(ctx, http.MethodPut, h.url("kv", "/"+string(key)), value)
	return err
}

func (h httpStore) Scan(ctx context.Context, start, end []byte, limit int, visit func(key, value []byte)) error {
	body, err := fetch(ctx, http.MethodGet, h.url("scan", fmt.Sprintf("?start=%s&end=%s&limit=%d", start, end, limit)), nil)
	if err != nil {
		return err
	}
	var page struct{ Records []kv.Record }
	err = json.Unmarshal(body, &page)
	for _, record := range page.Records {
		visit(record.Key, record.Value)
	}
	return err
}

func (h httpStore) PutPair(ctx context.Context, a, b kv.Pair) error {
	const txn = `{"if": [{"key": "%[1]s", "absent": false}, {"key": "%[2]s", "absent": false}],
		"then": [{"op": "put", "key": "%[1]s", "value_base64": "%[3]s"}, {"op": "put", "key": "%[2]s", "value_base64": "%[4]s"}]}`
	encode := base64.StdEncoding.EncodeToString
	body, err := fetch(ctx, http.MethodPost, h.url("txn", ""), fmt.Appendf(nil, txn, a.Key, b.Key, encode(a.Value), encode(b.Value)))
	if err != nil {
		return err
	}
	var outcome struct{ Succeeded bool }
	err = json.Unmarshal(body, &outcome)
	if err == nil && !outcome.Succeeded {
		return kv.ErrNotFound
	}
	return err
}
