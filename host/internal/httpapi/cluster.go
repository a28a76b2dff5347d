package httpapi

import (
	"context"
	"errors"
	"net/http"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

func serveHealth(x *exchange) error {
	x.answer(http.StatusOK, contentText, []byte("ok\n"))
	return nil
}

func serveReady(x *exchange) error {
	ctx, cancel := context.WithTimeout(x.r.Context(), clusterTimeout)
	defer cancel()
	if err := x.backend.Ready(ctx); err != nil {
		return kv.ErrUnavailable.Withf("%v", err)
	}
	return serveHealth(x)
}

func serveStatus(x *exchange) error {
	return x.withClient(func(ctx context.Context, c *client.Client) error {
		status, err := c.Status(ctx)
		if err != nil {
			return err
		}
		return answerJSON(x, http.StatusOK, status)
	})
}

func serveSchemas(x *exchange) error {
	return x.withClient(func(ctx context.Context, c *client.Client) error {
		schemas, err := c.Schemas(ctx)
		if err != nil {
			return err
		}
		return answerList(x, schemas)
	})
}

func servePartitions(x *exchange) error {
	return x.withClient(func(ctx context.Context, c *client.Client) (err error) {
		var partitions []kv.Partition
		if name := x.query.Get("schema"); name != "" {
			partitions, err = c.Schema(name).Partitions(ctx)
		} else {
			partitions, err = allPartitions(ctx, c)
		}
		if err != nil {
			return err
		}
		return answerList(x, partitions)
	})
}

func allPartitions(ctx context.Context, c *client.Client) ([]kv.Partition, error) {
	schemas, err := c.Schemas(ctx)
	if err != nil {
		return nil, err
	}
	var all []kv.Partition
	for _, schema := range schemas {
		partitions, err := c.Schema(schema.Name).Partitions(ctx)
		// A schema may have been dropped since it was listed.
		if err != nil && !errors.Is(err, kv.ErrNoSchema) {
			return nil, err
		}
		all = append(all, partitions...)
	}
	return all, nil
}

// answerList writes no items as [], where a nil slice would be null.
func answerList[Item any](x *exchange, items []Item) error {
	if items == nil {
		items = []Item{}
	}
	return answerJSON(x, http.StatusOK, items)
}
