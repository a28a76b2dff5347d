package lut

import (
	"cmp"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"slices"

	"github.com/caracal-kv/caracal/kv"
)

// TokenID is the start of a token's hash, and is not secret. Zero means no token.
type TokenID uint64

// TokenHash is all that is stored of a secret. The secret is random and long, so a fast hash will do.
type TokenHash [sha256.Size]byte

// HashToken returns the hash of a secret.
func HashToken(secret string) TokenHash { return sha256.Sum256([]byte(secret)) }

// ID returns the id of the token that has this hash.
func (h TokenHash) ID() TokenID { return TokenID(binary.BigEndian.Uint64(h[:]) | 1) }

// Token is a token as the table holds it. Every host can therefore check a token by itself, even
// while the zero partition is down.
type Token struct {
	Hash   TokenHash
	Name   string
	Rights kv.Rights
	// Created is in Unix nanoseconds.
	Created int64
}

// Tokens returns every token, by id.
func (t *Table) Tokens() []Token { return t.tokens }

// Token returns the token with an id, or nil.
func (t *Table) Token(id TokenID) *Token {
	if i, ok := slices.BinarySearchFunc(t.tokens, id, tokenOrder); ok {
		return &t.tokens[i]
	}
	return nil
}

// TokenWith returns the token with a secret, or nil.
func (t *Table) TokenWith(secret string) *Token {
	hash := HashToken(secret)
	if token := t.Token(hash.ID()); token != nil && subtle.ConstantTimeCompare(token.Hash[:], hash[:]) == 1 {
		return token
	}
	return nil
}

func tokenOrder(t Token, id TokenID) int { return cmp.Compare(t.Hash.ID(), id) }
