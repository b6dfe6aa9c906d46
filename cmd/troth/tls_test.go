package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/troth-node/troth/node/contract"
)

// pki is a certificate and its key, in memory and as files.
type pki struct {
	cert              *x509.Certificate
	key               *ecdsa.PrivateKey
	certFile, keyFile string
}

// issue writes PATH.crt and PATH.key, for loopback. Without a parent it makes a CA.
func issue(t testing.TB, path string, parent *pki, subject pkix.Name, life time.Duration) *pki {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	p := &pki{key: key, certFile: path + ".crt", keyFile: path + ".key", cert: &x509.Certificate{
		Subject: subject, NotBefore: time.Now().Add(-2 * time.Hour), NotAfter: time.Now().Add(life),
		DNSNames: []string{"troth.example.org"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, IsCA: parent == nil, BasicConstraintsValid: true,
	}}
	if parent == nil {
		parent, p.cert.KeyUsage = p, x509.KeyUsageCertSign|x509.KeyUsageCRLSign
	}
	der, err := x509.CreateCertificate(rand.Reader, p.cert, parent.cert, key.Public(), parent.key)
	check(t, err)
	p.cert, err = x509.ParseCertificate(der)
	secret, keyErr := x509.MarshalPKCS8PrivateKey(key)
	check(t, err, keyErr,
		os.WriteFile(p.keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret}), 0o600),
		os.WriteFile(p.certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600))
	return p
}

func TestTheAPIServesTLSAndReloadsItsCertificate(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	authority := func(name string) *pki {
		return issue(t, filepath.Join(dir, name), nil, pkix.Name{CommonName: name}, time.Hour)
	}
	first, second := authority("first"), authority("second")
	server := issue(t, filepath.Join(dir, "api"), first, pkix.Name{CommonName: "api"}, time.Hour)
	p := mustStart(t, filepath.Join(dir, "a"), "--set", "api.tls_cert="+server.certFile, "--set", "api.tls_key="+server.keyFile)
	trusted := func(ca *pki) bool {
		_, err := troth("status", "--node", p.URL(), "--token-file", filepath.Join(p.dir, "admin.token"), "--ca-file", ca.certFile)
		return err == nil
	}
	check(t, os.WriteFile(server.keyFile, []byte("half written"), 0o600))
	if !trusted(first) || trusted(second) {
		t.Fatal("the first certificate is not the one served")
	}
	issue(t, filepath.Join(dir, "api"), second, pkix.Name{CommonName: "api"}, time.Hour)
	if mustTroth(t, "status", "--dir", p.dir); trusted(first) || !trusted(second) {
		t.Fatal("the second certificate is not the one served")
	}
}

func TestACertificateThatExpiresIsReported(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	ca := issue(t, filepath.Join(dir, "ca"), nil, pkix.Name{CommonName: "ca"}, 1000*time.Hour)
	renew := func(life time.Duration) *pki {
		return issue(t, filepath.Join(dir, "api"), ca, pkix.Name{CommonName: "api"}, life)
	}
	server := renew(time.Hour)
	p := mustStart(t, filepath.Join(dir, "a"), "--set", "api.tls_cert="+server.certFile, "--set", "api.tls_key="+server.keyFile)
	anyone := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}} // as a readiness probe is
	for life, want := range map[time.Duration]string{30 * 24 * time.Hour: "ok 0 200", 3 * 24 * time.Hour: "warning 1 200", -time.Hour: "failed 1 503"} {
		renew(life)
		out, _ := troth("doctor", "--json", "--dir", p.dir) // a failed check has the status 1
		findings := fromJSON[contract.Findings](t, out).Findings
		alerts := fromJSON[contract.Alerts](t, mustTroth(t, "alerts", "--json", "--dir", p.dir))
		ready, err := anyone.Get(p.URL() + "/readyz")
		check(t, err)
		check(t, ready.Body.Close())
		found := findings[slices.IndexFunc(findings, func(f contract.Finding) bool { return f.Check == "tls" })]
		if got := fmt.Sprint(found.Level, " ", alerts.Kinds["expiry"], ready.StatusCode); got != want {
			t.Errorf("with %s left, got %s", life, got)
		}
	}
}
