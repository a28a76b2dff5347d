package client

import (
	"context"
	"crypto/rand"

	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

const maxSecretBytes = 256

// CreateToken makes a token and returns its secret, of which the cluster keeps only a hash.
func (c *Client) CreateToken(ctx context.Context, spec kv.TokenSpec) (secret string, _ error) {
	secret = "caracal_" + rand.Text()
	if err := change(ctx, c, wire.Grant, wire.NewToken{Name: spec.Name, Rights: spec.Rights, Hash: lut.HashToken(secret)}); err != nil {
		return "", err
	}
	return secret, nil
}

// RevokeToken ends a token, also on open connections, as soon as each host hears of it.
func (c *Client) RevokeToken(ctx context.Context, name string) error {
	return change(ctx, c, wire.Revoke, name)
}

// Tokens returns every token, by name.
func (c *Client) Tokens(ctx context.Context) ([]kv.Token, error) {
	tokens, err := query(ctx, c, wire.Tokens, wire.None{})
	for i := range tokens {
		tokens[i].Created = tokens[i].Created.UTC()
	}
	return tokens, err
}
