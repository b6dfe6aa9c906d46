package servers

import (
	"crypto/tls"
	"crypto/x509/pkix"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/node/contract"
)

func TestTheAPIServesTLSAndReloadsItsCertificate(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	authority := func(name string) *e2e.PKI {
		return e2e.Issue(t, filepath.Join(dir, name), nil, pkix.Name{CommonName: name}, time.Hour)
	}
	first, second := authority("first"), authority("second")
	server := e2e.Issue(t, filepath.Join(dir, "api"), first, pkix.Name{CommonName: "api"}, time.Hour)
	p := e2e.MustStart(t, filepath.Join(dir, "a"), "--set", "api.tls_cert="+server.CertFile, "--set", "api.tls_key="+server.KeyFile)
	trusted := func(ca *e2e.PKI) bool {
		_, err := e2e.Troth("status", "--node", p.URL(), "--token-file", filepath.Join(p.Dir, "admin.token"), "--ca-file", ca.CertFile)
		return err == nil
	}
	e2e.Check(t, os.WriteFile(server.KeyFile, []byte("half written"), 0o600))
	if !trusted(first) || trusted(second) {
		t.Fatal("the first certificate is not the one served")
	}
	e2e.Issue(t, filepath.Join(dir, "api"), second, pkix.Name{CommonName: "api"}, time.Hour)
	if e2e.MustTroth(t, "status", "--dir", p.Dir); trusted(first) || !trusted(second) {
		t.Fatal("the second certificate is not the one served")
	}
}

func TestACertificateThatExpiresIsReported(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	ca := e2e.Issue(t, filepath.Join(dir, "ca"), nil, pkix.Name{CommonName: "ca"}, 1000*time.Hour)
	renew := func(life time.Duration) *e2e.PKI {
		return e2e.Issue(t, filepath.Join(dir, "api"), ca, pkix.Name{CommonName: "api"}, life)
	}
	server := renew(time.Hour)
	p := e2e.MustStart(t, filepath.Join(dir, "a"), "--set", "api.tls_cert="+server.CertFile, "--set", "api.tls_key="+server.KeyFile)
	anyone := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}} // as a readiness probe is
	for life, want := range map[time.Duration]string{30 * 24 * time.Hour: "ok 0 200", 3 * 24 * time.Hour: "warning 1 200", -time.Hour: "failed 1 503"} {
		renew(life)
		out, _ := e2e.Troth("doctor", "--json", "--dir", p.Dir) // a failed check has the status 1
		findings := e2e.FromJSON[contract.Findings](t, out).Findings
		alerts := e2e.FromJSON[contract.Alerts](t, e2e.MustTroth(t, "alerts", "--json", "--dir", p.Dir))
		ready, err := anyone.Get(p.URL() + "/readyz")
		e2e.Check(t, err)
		e2e.Check(t, ready.Body.Close())
		found := findings[slices.IndexFunc(findings, func(f contract.Finding) bool { return f.Check == "tls" })]
		if got := fmt.Sprint(found.Level, " ", alerts.Kinds["expiry"], ready.StatusCode); got != want {
			t.Errorf("with %s left, got %s", life, got)
		}
	}
}
