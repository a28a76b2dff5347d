package host

import (
	"context"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/host/internal/redisapi"
	"github.com/caracal-kv/caracal/internal/conns"
	"github.com/caracal-kv/caracal/kv"
)

func (h *Host) startRedis() {
	h.config.Log.Info("listening for Redis clients", "address", h.RedisAddress(), "schema", h.config.RedisSchema)
	h.redis = redisapi.Start(h.lifetime, h.redisPort, redisapi.Backend{
		Schema: h.redisSchema, Secured: h.certs != nil, Log: h.config.Log,
		Memory: h.share.Memory, MaxClients: min(h.share.Connections.MaxClients(), conns.MaxListenerClients),
		Authenticate: func(ctx context.Context, secret string) error {
			_, err := h.authenticate(ctx, secret)
			return err
		},
	})
}

// RedisAddress returns the address of the host's Redis gateway, or "" if it has none.
func (h *Host) RedisAddress() string {
	if h.redisPort == nil {
		return ""
	}
	return h.redisPort.Addr().String()
}

// redisSchema returns the schema that Redis clients see, with the rights of a secret. It refuses a
// schema with siblings, where a SET would add a value and not replace one.
func (h *Host) redisSchema(ctx context.Context, secret string) (*client.Schema, error) {
	c, err := h.gatewayClient(ctx, secret)
	if err != nil {
		return nil, err
	}
	name := h.config.RedisSchema
	listed, known := h.member.Load().feed.Table().SchemaNamed(name)
	schema := c.Schema(name)
	rules := listed.Rules
	if !known { // this host's table may be behind
		described, _ := schema.Describe(ctx) // the command will meet the same failure
		rules = described.Rules
	}
	if rules.Conflicts == kv.KeepSiblings {
		return nil, kv.ErrInvalid.Withf("schema %q keeps siblings, which a Redis client cannot see or replace: give --redis-schema another", name)
	}
	return schema, nil
}
