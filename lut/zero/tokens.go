package zero

import (
	"encoding/binary"
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

const maxTokens = 1000

func tokenKey(id lut.TokenID) []byte {
	return tokenSection.key(binary.BigEndian.AppendUint64(nil, uint64(id)))
}

func (c *change) putToken(token lut.Token) {
	c.batch.Set(tokenKey(token.Hash.ID()), codec.Marshal(token))
	c.delta.Tokens = append(c.delta.Tokens, token)
	c.tableChanged = true
}

func (c *change) grant(token lut.Token) *kv.Error {
	switch all := c.state.table.Tokens(); {
	case slices.ContainsFunc(all, func(t lut.Token) bool { return t.Name == token.Name || t.Hash.ID() == token.Hash.ID() }):
		return kv.ErrInvalid.Withf("token %q exists: choose another name, or revoke it first", token.Name)
	case len(all) >= maxTokens:
		return kv.ErrTooLarge.Withf("the cluster has %d tokens, which is the limit: revoke one first", maxTokens)
	}
	token.Created = c.now
	c.addDecision("create token "+token.Name, ByUser, kv.DecisionDone)
	c.putToken(token)
	return nil
}

func (c *change) revoke(name string) *kv.Error {
	for _, token := range c.state.table.Tokens() {
		if token.Name == name {
			c.addDecision("revoke token "+name, ByUser, kv.DecisionDone)
			c.batch.Delete(tokenKey(token.Hash.ID()))
			c.delta.Revoke = append(c.delta.Revoke, token.Hash.ID())
			c.tableChanged = true
			return nil
		}
	}
	return kv.ErrNotFound.Withf("there is no token %.80q: see `caracal token list`", name)
}
