package certs

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/kv"
)

const (
	authorityLife = 20 * 365 * 24 * time.Hour
	// hostLife is the most that macOS accepts.
	hostLife = 825 * 24 * time.Hour
	// backdate is for clocks that are behind.
	backdate = 24 * time.Hour
)

var dnsName = regexp.MustCompile(`^(\*\.)?[A-Za-z0-9_]([A-Za-z0-9_.-]{0,251}[A-Za-z0-9_])?$`)

// Create makes an authority in dir, and one certificate for all hosts, by these names and by
// loopback's. With renew it keeps the authority, and replaces the certificate.
func Create(dir string, names []string, renew bool) (*x509.Certificate, error) {
	host := &x509.Certificate{
		Subject: pkix.Name{CommonName: "Caracal host"}, KeyUsage: x509.KeyUsageDigitalSignature, BasicConstraintsValid: true,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(slices.Concat(names, []string{"localhost", "127.0.0.1", "::1"})))) {
		switch ip := net.ParseIP(name); {
		case ip != nil:
			host.IPAddresses = append(host.IPAddresses, ip)
		case dnsName.MatchString(name):
			host.DNSNames = append(host.DNSNames, name)
		default:
			return nil, kv.ErrInvalid.Withf("%.80q cannot name a host: give its DNS name or IP address, with no port", name)
		}
	}
	if !renew {
		if err := createAuthority(dir); err != nil {
			return nil, err
		}
	}
	authority, err := tls.LoadX509KeyPair(filepath.Join(dir, AuthorityFile), filepath.Join(dir, AuthorityKeyFile))
	if err != nil {
		return nil, invalid(dir, err)
	}
	return host, issue(dir, HostFile, HostKeyFile, host, hostLife, &authority)
}

func createAuthority(dir string) error {
	for _, name := range []string{AuthorityFile, AuthorityKeyFile, HostFile, HostKeyFile} {
		if _, err := os.Lstat(filepath.Join(dir, name)); err == nil {
			return kv.ErrInvalid.Withf("%q has %s already: pass --renew for a new host certificate from its authority, or name another directory", dir, name)
		} else if !errors.Is(err, fs.ErrNotExist) {
			return invalid(dir, err)
		}
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return invalid(dir, err)
	}
	return issue(dir, AuthorityFile, AuthorityKeyFile, &x509.Certificate{
		Subject: pkix.Name{CommonName: "Caracal authority " + rand.Text()[:8]}, KeyUsage: x509.KeyUsageCertSign,
		IsCA: true, BasicConstraintsValid: true, MaxPathLenZero: true,
	}, authorityLife, nil)
}

// issue writes a certificate with a new key. Without an issuer it signs itself.
func issue(dir, name, keyName string, c *x509.Certificate, life time.Duration, issuer *tls.Certificate) error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	issuer = cmp.Or(issuer, &tls.Certificate{Leaf: c, PrivateKey: key})
	c.NotBefore = time.Now().Add(-backdate).Truncate(time.Second)
	c.NotAfter = c.NotBefore.Add(life)
	signed, signErr := x509.CreateCertificate(rand.Reader, c, issuer.Leaf, key.Public(), issuer.PrivateKey)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	err = cmp.Or(signErr, err)
	if err == nil {
		err = replace(filepath.Join(dir, keyName), &pem.Block{Type: "PRIVATE KEY", Bytes: private}, 0o600)
	}
	if err == nil {
		err = replace(filepath.Join(dir, name), &pem.Block{Type: "CERTIFICATE", Bytes: signed}, 0o644)
	}
	if err != nil {
		return fmt.Errorf("cannot write %s: %w: name a directory that you may write", name, err)
	}
	return nil
}

// replace lets nobody read half a file.
func replace(path string, block *pem.Block, mode fs.FileMode) error {
	file, err := os.CreateTemp(filepath.Dir(path), ".new-*")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(file.Name()) }()
	if err := errors.Join(pem.Encode(file, block), file.Chmod(mode), file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}
