package security

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/internal/certs"
	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/test/process"
)

var oursID = lut.NthSchema(2)

func TestEveryCallAndOperationChecksItsToken(t *testing.T) {
	r := newRig(t, 1)
	connect := func(secret string) *wire.Caller {
		caller := r.raw(r.trust(), wire.Hello{Role: wire.RoleClient, Token: secret})
		_, _ = wire.Ping.Call(r.ctx(), caller, wire.None{})
		return caller
	}
	other, reader := connect(r.token("other", kv.Rights{Write: []string{"theirs"}})), connect(r.token("reader", kv.Rights{Read: []string{"ours"}}))
	strangers := []*wire.Caller{connect(""), connect("caracal_wrong"), connect(r.token("revoked", kv.Rights{Admin: true}))}
	r.want(r.admin.RevokeToken(r.ctx(), "revoked"), nil)

	forAnyToken := []wire.Kind{wire.KindStatus, wire.KindSchemas, wire.KindFindSchema, wire.KindExcerpt, wire.KindPartitions}
	for kind := wire.KindDo + 1; kind <= wire.KindEnd; kind++ {
		for _, caller := range strangers {
			if _, err := caller.Call(r.ctx(), kind, wire.Bytes(codec.Marshal(wire.None{}))); err == nil || !err.Is(kv.ErrUnauthenticated) {
				t.Errorf("call %d of a stranger gives %v", kind, err)
			}
		}
		if _, err := other.Call(r.ctx(), kind, wire.Bytes(codec.Marshal(wire.None{}))); !slices.Contains(forAnyToken, kind) && (err == nil || !err.Is(kv.ErrForbidden)) {
			t.Errorf("call %d of no admin gives %v", kind, err)
		}
	}
	_, err := wire.FindSchema.Call(r.ctx(), other, wire.SchemaQuery{Name: "ours"})
	r.want(err, kv.ErrForbidden)
	_, err = wire.FetchExcerpt.Call(r.ctx(), other, oursID.Prefix())
	r.want(err, kv.ErrForbidden)

	served := 0
	for kind := range op.Kind(64) {
		o := op.Op{Kind: kind, Key: oursID.Key([]byte("k"))}
		if kind.Transacts() {
			o.Value = (&op.Item{Key: o.Key, Steps: [2][]op.Step{{{Kind: kv.OpGet}}}}).Append(nil)
		} else {
			o.End = kv.After(o.Key)
		}
		try := func(caller *wire.Caller) error {
			body, failure := caller.Call(r.ctx(), wire.KindDo, &wire.Request{Hops: 2, Op: o})
			if failure := wire.ReadReply(body, failure, 1).Result.Err; failure != nil {
				return failure
			}
			return nil
		}
		if o.Check() != nil {
			r.want(try(reader), kv.ErrInvalid)
			continue
		}
		for _, caller := range strangers {
			r.want(try(caller), kv.ErrUnauthenticated)
		}
		r.want(try(other), kv.ErrForbidden)
		if !slices.Contains([]op.Kind{op.Get, op.Scan, op.ReadOnlyTxn, op.Watch, op.Follow, op.CatchUp}, kind) {
			r.want(try(reader), kv.ErrForbidden)
		} else if err := try(reader); !errors.Is(err, kv.ErrForbidden) {
			served++
		}
	}
	if served != 6 {
		t.Errorf("a reader may send %d kinds of operation", served)
	}
}

func TestAReadersWatchChangesNoWrite(t *testing.T) {
	r := newRig(t, 1)
	ours, key := r.admin.Schema("ours"), []byte("k")
	must(ours.Put(r.ctx(), key, nil))
	watch := func(secret string, o op.Op) error {
		o.Kind, o.Key, o.End = op.Watch, oursID.Key(key), kv.After(oursID.Key(key))
		body, failure := r.raw(r.trust(), wire.Hello{Role: wire.RoleClient, Token: secret}).Call(r.ctx(), wire.KindDo, &wire.Request{Op: o})
		if failure := wire.ReadReply(body, failure, 1).Result.Err; failure != nil {
			return failure
		}
		return nil
	}
	reader, writer := r.token("reader", kv.Rights{Read: []string{"ours"}}), r.token("writer", kv.Rights{Write: []string{"ours"}})

	slot := sha256.Sum256(append([]byte{byte(op.Put)}, "order-42"...))
	r.want(watch(reader, op.Op{ID: op.WriteID{Slot: op.RequestSlot(slot[:]), FirstTry: time.Now().UnixNano()}}), nil)
	must(ours.Put(r.ctx(), key, []byte("paid"), client.IdempotencyKey("order-42")))
	if record := must(ours.Get(r.ctx(), key)); string(record.Value) != "paid" {
		t.Errorf("an acknowledged put has left %q", record.Value)
	}
	r.want(watch(reader, op.Op{Value: key}), kv.ErrInvalid)

	ahead := op.Op{Version: kv.Version(time.Now().AddDate(1, 0, 0).UnixNano())}
	r.want(watch(reader, ahead), kv.ErrForbidden)
	r.want(watch(writer, ahead), nil)
	r.want(watch(reader, ahead), nil)
}

func TestOnlyAHostsCertificateSpeaksAsAHost(t *testing.T) {
	r := newRig(t, 1)
	status, secret := must(r.admin.Status(r.ctx())), r.token("admin", kv.Rights{Admin: true})
	foreign := r.trust()
	foreign.Certificates = must(certs.ForClient(newCertificates(t), true)).Certificates
	mere := r.trust()
	mere.Certificates = []tls.Certificate{clientCertificate(r.dir)}
	for _, role := range []wire.Role{wire.RoleNewcomer, wire.RoleMember, wire.RoleBulk} {
		for _, config := range []*tls.Config{r.trust(), foreign, mere} {
			_, err := wire.Ping.Call(r.ctx(), r.raw(config, wire.Hello{Role: role, Cluster: status.Cluster, From: 1, Token: secret}), wire.None{})
			r.want(err, kv.ErrUnauthenticated)
		}
	}
	for _, options := range [][]client.Option{{}, {client.WithToken(secret)}, {client.WithTLS(foreign)}, {client.WithTLS(mere)}} {
		_, err := r.dial(r.hosts[0], options...)
		r.want(err, kv.ErrUnauthenticated)
	}
	// With a token, a host's certificate adds nothing.
	bound := must(r.dial(r.hosts[0], client.WithTLS(must(certs.ForClient(r.dir, true))), client.WithToken(r.token("none", kv.Rights{}))))
	r.want(bound.PauseBalancer(r.ctx()), kv.ErrForbidden)

	stranger := startHost(t, host.Config{Certs: newCertificates(t), Join: []string{r.hosts[0].Address()}})
	trusting := &tls.Config{InsecureSkipVerify: true}
	process.Eventually(t, func() error {
		if _, why := fetch(t, stranger, trusting, "GET /readyz"); !strings.Contains(why, "unknown authority") {
			return fmt.Errorf("a host of another authority says %s", why)
		}
		return nil
	})
}

// clientCertificate returns one from the cluster's authority that is not for servers.
func clientCertificate(dir string) tls.Certificate {
	authority := must(tls.LoadX509KeyPair(filepath.Join(dir, certs.AuthorityFile), filepath.Join(dir, certs.AuthorityKeyFile)))
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{NotAfter: authority.Leaf.NotAfter, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}}
	return tls.Certificate{Certificate: [][]byte{must(x509.CreateCertificate(rand.Reader, template, authority.Leaf, public, authority.PrivateKey))}, PrivateKey: private}
}

func TestARevokedTokenEndsItsWatchAndNoSecretIsStored(t *testing.T) {
	r := newRig(t, 2)
	secret, key := r.token("app", kv.Rights{Write: []string{"ours"}}), []byte("k")
	s := must(r.dial(r.hosts[0], client.WithTLS(r.trust()), client.WithToken(secret))).Schema("ours")
	if err := r.admin.RevokeToken(r.ctx(), secret); !errors.Is(err, kv.ErrInvalid) || !strings.HasSuffix(err.Error(), "revoke app`") {
		t.Errorf("revoking a secret gives %v", err)
	}
	var end error
	for event, err := range s.Watch(r.ctx(), kv.Only(key)) {
		if end = err; event.IsChange() {
			t.Fatalf("a revoked token got %+v", event)
		}
		if event.Kind == kv.EventReady {
			r.want(r.admin.RevokeToken(r.ctx(), "app"), nil)
			for _, h := range r.hosts {
				process.Eventually(t, func() error { return wantStatus(r, h, secret, "GET /v1/status", 401) })
			}
			must(r.admin.Schema("ours").Put(r.ctx(), key, nil))
		}
	}
	r.want(end, kv.ErrUnauthenticated)
	named := false
	r.want(filepath.WalkDir(filepath.Dir(r.dir), func(path string, _ fs.DirEntry, _ error) error {
		content, _ := os.ReadFile(path) // the engine removes files as it goes
		if named = named || bytes.Contains(content, []byte("revoke token app")); bytes.Contains(content, []byte(secret[len("caracal_"):])) {
			t.Errorf("%s has the secret", path)
		}
		return nil
	}), nil)
	if !named {
		t.Error("no file has the token's name")
	}
}

func TestCertificatesAreTakenUpWhileHostsRun(t *testing.T) {
	r := newRig(t, 1)
	shown := func() *x509.Certificate {
		conn := must((&tls.Dialer{Config: r.trust()}).DialContext(r.ctx(), "tcp", r.hosts[0].HTTPAddress())).(*tls.Conn)
		defer func() { _ = conn.Close() }()
		return conn.ConnectionState().PeerCertificates[0]
	}
	must(certs.Create(r.dir, []string{"renewed.example"}, true))
	process.Eventually(t, func() error { return shown().VerifyHostname("renewed.example") })
	<-startHost(t, host.Config{Certs: r.dir, Join: []string{r.hosts[0].Address()}}).Joined()
	ours := r.admin.Schema("ours")
	must(ours.Put(r.ctx(), nil, make([]byte, 1<<20)))
	r.want(ours.Move(r.ctx(), nil, 1, 2), nil)
	if record := must(ours.Get(r.ctx(), nil)); len(record.Value) != 1<<20 {
		t.Errorf("the record has %d bytes after a move", len(record.Value))
	}
}
