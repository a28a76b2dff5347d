package httpapi

import (
	"context"
	"net/http"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

const (
	defaultDecisions = 50
	maxDecisions     = 1000
)

func serveBalance(x *exchange) error {
	return x.withClient(func(ctx context.Context, c *client.Client) error {
		balance, err := c.Balance(ctx)
		if err != nil {
			return err
		}
		if balance.Running == nil {
			balance.Running = []kv.Decision{}
		}
		return answerJSON(x, http.StatusOK, balance)
	})
}

func serveDecisions(x *exchange) error {
	limit, err := x.query.number("limit", defaultDecisions, maxDecisions)
	if err != nil {
		return err
	}
	return x.withClient(func(ctx context.Context, c *client.Client) error {
		decisions, err := c.Decisions(ctx, limit)
		if err != nil {
			return err
		}
		return answerList(x, decisions)
	})
}
