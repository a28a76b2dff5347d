// Package certs makes, reads and reloads a cluster's certificates. It is part of the
// server and no API.
//
// Whoever has a server's certificate from the authority is a host. Clients have none: they
// check the hosts', and show a token.
package certs

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/kv"
)

// The files of a directory of certificates, all in PEM.
const (
	AuthorityFile    = "ca.crt"
	AuthorityKeyFile = "ca.key"
	HostFile         = "host.crt"
	HostKeyFile      = "host.key"
)

const reloadEvery = time.Second

func invalid(dir string, why error) error {
	return kv.ErrInvalid.Withf("cannot use the certificates in %q: %v: give a directory such as `caracal cert create` makes", dir, why)
}

func parseAuthority(text []byte) (*x509.CertPool, error) {
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(text) {
		return nil, errors.New(AuthorityFile + " has no certificate")
	}
	return pool, nil
}

// ForClient returns what trusts the authority in dir. With asAdmin it also shows the host's
// certificate, if dir has one whose key may be read.
func ForClient(dir string, asAdmin bool) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS13}
	text, err := os.ReadFile(filepath.Join(dir, AuthorityFile))
	if err == nil {
		config.RootCAs, err = parseAuthority(text)
	}
	if err == nil && asAdmin {
		var own tls.Certificate
		own, err = tls.LoadX509KeyPair(filepath.Join(dir, HostFile), filepath.Join(dir, HostKeyFile))
		if err == nil {
			config.Certificates = []tls.Certificate{own}
		} else if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
			err = nil
		}
	}
	if err != nil {
		return nil, invalid(dir, err)
	}
	return config, nil
}

// bundle is a host's files at one time.
type bundle struct {
	own       tls.Certificate
	authority *x509.CertPool
}

// verify returns nil for the chain of a host. Names do not count, as any host may be anywhere.
func (b *bundle) verify(chain []*x509.Certificate) error {
	if len(chain) == 0 {
		return errors.New("there is no certificate")
	}
	options := x509.VerifyOptions{Roots: b.authority, Intermediates: x509.NewCertPool()}
	for _, c := range chain[1:] {
		options.Intermediates.AddCert(c)
	}
	for _, usage := range []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth} {
		options.KeyUsages = []x509.ExtKeyUsage{usage}
		if _, err := chain[0].Verify(options); err != nil {
			return err
		}
	}
	return nil
}

func parse(texts [][]byte) (b bundle, err error) {
	b.authority, err = parseAuthority(texts[0])
	if err != nil {
		return b, err
	}
	b.own, err = tls.X509KeyPair(texts[1], texts[2])
	if err != nil {
		return b, err
	}
	chain, err := x509.ParseCertificates(slices.Concat(b.own.Certificate...))
	if err == nil {
		err = b.verify(chain)
	}
	if err != nil {
		return b, fmt.Errorf("%s must be valid now, from %s, and for both servers and clients (%w)", HostFile, AuthorityFile, err)
	}
	return b, nil
}

// Reloader has a host's certificates. It reads the files again when it is asked for them, at most once
// a second, and keeps the last set of files that matched each other.
type Reloader struct {
	dir string
	log *slog.Logger

	mu      sync.Mutex
	current *bundle
	texts   [][]byte
	readAt  time.Time
}

// Open reads the certificates of a host.
func Open(dir string, log *slog.Logger) (*Reloader, error) {
	r := &Reloader{dir: dir, log: log}
	if _, err := r.reload(); err != nil {
		return nil, invalid(dir, err)
	}
	return r, nil
}

func (r *Reloader) reload() (changed bool, err error) {
	var texts [][]byte
	for _, name := range []string{AuthorityFile, HostFile, HostKeyFile} {
		text, readErr := os.ReadFile(filepath.Join(r.dir, name))
		texts = append(texts, text)
		if err == nil {
			err = readErr
		}
	}
	changed = !slices.EqualFunc(texts, r.texts, bytes.Equal)
	r.texts = texts
	r.readAt = time.Now()
	if err != nil {
		return changed, err
	}
	// The files are parsed even if they have not changed, as a certificate may have become valid.
	b, err := parse(texts)
	if err == nil {
		r.current = &b
	}
	return changed, err
}

func (r *Reloader) get() *bundle {
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.readAt) >= reloadEvery {
		if changed, err := r.reload(); changed && err != nil {
			r.log.Warn("the certificates have changed and cannot be used, so the last ones stay", "dir", r.dir, "error", err)
		} else if changed {
			r.log.Info("took up new certificates", "expires", r.current.own.Leaf.NotAfter)
		}
	}
	return r.current
}

// Own returns the host's certificate.
func (r *Reloader) Own() *x509.Certificate { return r.get().own.Leaf }

// ForServer returns the configuration of a listener. A listener that hosts use too asks for a
// certificate, which only IsHost checks.
func (r *Reloader) ForServer(forHosts bool) *tls.Config {
	config := &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return &r.get().own, nil },
	}
	if forHosts {
		config.MinVersion = tls.VersionTLS13
		config.ClientAuth = tls.RequestClientCert
		config.SessionTicketsDisabled = true
	}
	return config
}

// IsHost reports whether the other end of a finished handshake has proved itself a host.
func (r *Reloader) IsHost(state tls.ConnectionState) bool {
	return r.get().verify(state.PeerCertificates) == nil
}

// ForPeer returns the configuration of a connection to another host.
func (r *Reloader) ForPeer() *tls.Config {
	b := r.get()
	return &tls.Config{
		MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{b.own},
		// This only turns off the check that also wants a name.
		InsecureSkipVerify: true,
		VerifyConnection:   func(state tls.ConnectionState) error { return b.verify(state.PeerCertificates) },
	}
}
