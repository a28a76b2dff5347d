package security

import (
	"crypto/tls"
	"net/http"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/internal/certs"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
)

func TestWhiteSpaceAroundASecretIsIgnored(t *testing.T) {
	r := newRig(t, 1)
	h, secret := r.hosts[0], r.token("app", kv.Rights{Write: []string{"ours"}})
	for _, padded := range []string{secret + "\n", secret + "\r\n", " \t" + secret + " ", "\ufeff" + secret + "\r\n"} {
		_, err := r.dial(h, client.WithTLS(r.trust()), client.WithToken(padded))
		r.want(err, nil)

		// A client of the first release sends the text as it is.
		_, err = wire.Ping.Call(r.ctx(), r.raw(r.trust(), wire.Hello{Role: wire.RoleClient, Token: padded}), wire.None{})
		r.want(err, nil)

		redisClient := redis.NewClient(&redis.Options{Addr: h.RedisAddress(), Password: padded, TLSConfig: r.trustAt("127.0.0.1")})
		r.want(redisClient.Set(r.ctx(), "k", "v", 0).Err(), nil)
		r.want(redisClient.Close(), nil)

		// Taken for a name, the secret would be written to the log of the zero partition.
		r.want(r.admin.RevokeToken(r.ctx(), padded), kv.ErrInvalid)
	}
	status, body := fetch(t, h, r.trust(), "GET /v1/kv/ours/k", "Authorization: Bearer  \ufeff"+secret+" \t")
	if status != http.StatusOK {
		t.Errorf("HTTP gives %d %s", status, body)
	}
}

func TestABlankSecretIsNotTakenForNone(t *testing.T) {
	r := newRig(t, 1)
	_, err := r.dial(r.hosts[0], client.WithTLS(must(certs.ForClient(r.dir, true))), client.WithToken("\n"))
	r.want(err, kv.ErrUnauthenticated)
}

func (r *rig) trustAt(name string) *tls.Config {
	config := r.trust()
	config.ServerName = name
	return config
}
