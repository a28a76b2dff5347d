package admin

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/host/internal/access"
	"github.com/caracal-kv/caracal/internal/userinput"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
)

const maxGrantedSchemas = 256

// Authenticate returns the token with a secret. This host's table may be behind, so
// Authenticate asks the zero partition before it reports that a secret is wrong.
func (a *Admin) Authenticate(ctx context.Context, secret string) (*lut.Token, error) {
	if secret == "" {
		return nil, access.ErrNoToken
	}
	secret = userinput.Secret(secret)
	if token := a.Feed.Table().TokenWith(secret); token != nil {
		return token, nil
	}
	ctx, cancel := context.WithTimeout(ctx, freshTimeout)
	defer cancel()
	table, _, err := a.query(ctx, zero.Query{})
	if err != nil {
		return nil, kv.ErrUnavailable.Withf("the host does not know the token, and cannot ask the zero partition")
	}
	if token := table.TokenWith(secret); token != nil {
		return token, nil
	}
	return nil, access.ErrBadToken
}

func (a *Admin) grant(ctx context.Context, w wire.Write[wire.NewToken]) (wire.Outcome, error) {
	rights := &w.Change.Rights
	if len(rights.Read)+len(rights.Write) > maxGrantedSchemas {
		return wire.Outcome{}, kv.ErrTooLarge.Withf("a token names at most %d schemas: make several", maxGrantedSchemas)
	}
	for _, name := range slices.Concat([]string{w.Change.Name}, rights.Read, rights.Write) {
		if err := kv.CheckName(name); err != nil {
			return wire.Outcome{}, err
		}
	}
	if !a.Secured {
		return wire.Outcome{}, kv.ErrRefused.Withf("the host has no certificates, so it lets anyone do anything: make them with `caracal cert create`, and start every host with --certs")
	}
	return a.change(ctx, w.ID, zero.Command{Grant: &lut.Token{Hash: w.Change.Hash, Name: w.Change.Name, Rights: w.Change.Rights}}, nil)
}

func (a *Admin) revoke(ctx context.Context, w wire.Write[string]) (wire.Outcome, error) {
	// A secret that is given in place of a name must stay out of the zero partition's log.
	if token := a.Feed.Table().TokenWith(userinput.Secret(w.Change)); token != nil {
		return wire.Outcome{}, kv.ErrInvalid.Withf("that is a secret, not a name, so nothing is revoked: run `caracal token revoke %s`", token.Name)
	}
	return a.change(ctx, w.ID, zero.Command{Revoke: new(truncateName(w.Change))}, nil)
}

func (a *Admin) tokens(ctx context.Context, _ wire.None) ([]kv.Token, error) {
	table, _, err := a.query(ctx, zero.Query{})
	if err != nil {
		return nil, err
	}
	var list []kv.Token
	for _, t := range table.Tokens() {
		list = append(list, kv.Token{Name: t.Name, Rights: t.Rights, Created: time.Unix(0, t.Created)})
	}
	slices.SortFunc(list, func(a, b kv.Token) int { return cmp.Compare(a.Name, b.Name) })
	return list, nil
}
