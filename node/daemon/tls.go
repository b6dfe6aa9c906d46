package daemon

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync"

	"github.com/troth-node/troth/config"
)

// certificate is the API's certificate. Its files are read at each handshake,
// which costs less than the handshake, so a renewal needs no restart or signal.
type certificate struct {
	certPath, keyPath string
	log               *slog.Logger

	mu      sync.Mutex
	read    []byte // both files, as last read
	current *tls.Certificate
}

func (c *certificate) reload() error {
	cert, certErr := os.ReadFile(c.certPath)
	key, keyErr := os.ReadFile(c.keyPath)
	both := slices.Concat(cert, key)
	if c.current != nil && bytes.Equal(both, c.read) {
		return nil
	}
	c.read = both
	if err := errors.Join(certErr, keyErr); err != nil {
		return err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err == nil {
		c.current = &pair
	}
	return err
}

func (c *certificate) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.reload(); err != nil {
		c.log.Warn("the new certificate cannot be used, so the node keeps using the old one", "error", err)
	}
	return c.current, nil
}

// tlsConfig returns nil if the API has no certificate.
func tlsConfig(dir config.Dir, cfg config.Config, log *slog.Logger) (*tls.Config, error) {
	if cfg.API.Cert == "" {
		return nil, nil
	}
	c := &certificate{certPath: dir.Resolve(cfg.API.Cert), keyPath: dir.Resolve(cfg.API.Key), log: log}
	if err := c.reload(); err != nil {
		return nil, fmt.Errorf("api.tls_cert and api.tls_key: %w", err)
	}
	secure := &tls.Config{GetCertificate: c.get, MinVersion: tls.VersionTLS12}
	if cfg.API.ClientCAs != "" {
		// The handshake only proves that the client holds the certificate's key. The node verifies the chain
		// later, so that it can tell the client why a certificate is refused.
		secure.ClientAuth = tls.RequestClientCert
	}
	return secure, nil
}
