// Package apicert warns before the API's TLS certificate expires. A [Certificate] reads its file on every
// call, so a renewal is noticed at once, without a restart.
package apicert

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/contract"
)

// Remedy says what to do about a certificate that expires.
const Remedy = "renew the certificate and replace the file; the node picks up the new file without a restart"

// Certificate is the certificate in the file that api.tls_cert names. The zero Certificate stands for a node
// without TLS, and never expires.
type Certificate struct {
	path    string
	warning time.Duration
}

// Of returns the certificate of a node.
func Of(dir config.Dir, settings config.API) Certificate {
	if settings.Cert == "" {
		return Certificate{}
	}
	return Certificate{path: dir.Resolve(settings.Cert), warning: settings.ExpiryWarning}
}

// Expires returns when the first certificate in the file expires. It returns the zero time if the file holds
// no certificate or cannot be read; the HTTP server reports those faults.
func (c Certificate) Expires() time.Time {
	text, _ := os.ReadFile(c.path)
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if cert, err := x509.ParseCertificate(block.Bytes); err == nil {
			return cert.NotAfter
		}
	}
	return time.Time{}
}

// Expired returns an error if the certificate has expired.
func (c Certificate) Expired(now time.Time) error {
	if end := c.Expires(); !end.IsZero() && now.After(end) {
		return fmt.Errorf("the API's certificate %s expired at %s, so users and services cannot connect", c.path, end.UTC().Format(time.RFC3339))
	}
	return nil
}

// Expiring returns an error if the certificate has expired, or will within api.tls_warning.
func (c Certificate) Expiring(now time.Time) error {
	if end := c.Expires(); !end.IsZero() && !now.After(end) && end.Sub(now) < c.warning {
		return fmt.Errorf("the API's certificate %s expires at %s", c.path, end.UTC().Format(time.RFC3339))
	}
	return c.Expired(now)
}

// Alerts returns an alert if the certificate has expired or will expire soon. On expiry the alert counts as
// renewed, so that the operator is notified a second time.
func (c Certificate) Alerts(now time.Time) []contract.Alert {
	err := c.Expiring(now)
	if err == nil {
		return nil
	}
	alert := contract.Alert{Kind: "expiry", Message: err.Error() + ": " + Remedy}
	if c.Expired(now) != nil {
		alert.Renewed = c.Expires()
	}
	return []contract.Alert{alert}
}
