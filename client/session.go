package client

import (
	"context"
	"encoding/base64"
	"errors"
	"slices"
	"sync"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

const (
	tokenFormat   = 1
	maxTokenBytes = 1 << 20
)

// Session is one user's view of the schemas with kv.Chain replication. A session reads its
// own writes, and never reads an older record than it has read before. Whoever sees one of its
// writes also sees all that the session had seen before that write. The zero value is a new session. It is safe for
// concurrent use.
type Session struct {
	mu   sync.Mutex
	seen kv.Version
	// unstable has its last writes, which may not have reached every replica yet. The
	// next write waits for them, so there are several only if they were concurrent.
	unstable []dependency
}

type dependency struct {
	key     string
	version kv.Version
}

// In returns the schema as a session sees it. Only kv.Chain replication takes a session.
// Without In, all callers of a Client share one session, in which no write waits for another.
func (s *Schema) In(session *Session) *Schema {
	return &Schema{client: s.client, name: s.name, session: session}
}

// Token returns the session as text, with which any client can go on. It has one
// version and the key of the last write, however much has been read.
func (s *Session) Token() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	b := codec.AppendUint([]byte{tokenFormat}, uint64(s.seen))
	for _, d := range s.unstable {
		b = codec.AppendString(b, d.key)
		b = codec.AppendUint(b, uint64(s.seen-d.version))
	}
	return base64.RawURLEncoding.EncodeToString(b)
}

// ResumeSession returns the session of a token, or a new one for the empty token.
func ResumeSession(token string) (*Session, error) {
	s := new(Session)
	if token == "" {
		return s, nil
	}
	b, err := base64.RawURLEncoding.DecodeString(token[:min(len(token), maxTokenBytes)])
	r := codec.NewReader(b)
	if r.Byte() != tokenFormat {
		r.Fail()
	}
	s.seen = kv.Version(r.Uint())
	for r.More() {
		d := dependency{key: r.Text(), version: s.seen - kv.Version(r.Uint())}
		s.unstable = append(s.unstable, d)
		get := op.Op{Kind: op.Get, Key: []byte(d.key)}
		if d.version > s.seen || get.Check() != nil {
			r.Fail()
		}
	}
	malformed := err != nil || r.Err() != nil
	if malformed || s.seen > op.MaxVersion || len(token) > maxTokenBytes {
		return nil, kv.ErrInvalid.Withf("%.40q is not a session token: pass on the token that the last request returned", token)
	}
	return s, nil
}

// after returns the highest version that the session has seen.
func (s *Session) after() kv.Version {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.seen
}

// see notes the version that an operation has read or written. written is the key of a write that the
// next write must wait for, or nil.
func (s *Session) see(version kv.Version, written []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.seen = max(s.seen, version)
	if written != nil {
		s.unstable = append(s.unstable, dependency{string(written), version})
	}
}

// stabilize waits until every replica has the session's writes. What it has read is
// stable already.
func (s *Session) stabilize(ctx context.Context, c *Client) error {
	s.mu.Lock()
	unstable := slices.Clone(s.unstable)
	s.mu.Unlock()
	for _, d := range unstable {
		_, err := c.send(ctx, op.Op{Kind: op.Get, Key: []byte(d.key), KeysOnly: true, After: d.version}, "", true)
		if err != nil && !errors.Is(err, kv.ErrNoSchema) {
			return err
		}
		s.mu.Lock()
		s.unstable = slices.DeleteFunc(s.unstable, func(other dependency) bool { return other == d })
		s.mu.Unlock()
	}
	return nil
}
