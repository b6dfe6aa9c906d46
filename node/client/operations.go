package client

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"os"

	"github.com/troth-node/troth/node/contract"
)

// Backup returns a stream of a backup, which the caller closes.
func (c *Client) Backup(ctx context.Context) (io.ReadCloser, error) {
	return c.send(ctx, http.MethodGet, "/v1/backup", nil)
}

// Rotate replaces the node's keys.
func (c *Client) Rotate(ctx context.Context, r contract.Rotation) (contract.Rotated, error) {
	return post[contract.Rotated](ctx, c, "/v1/keys/rotate", r)
}

// AcceptClock has the node take its machine's clock as right after a leap.
func (c *Client) AcceptClock(ctx context.Context) (contract.Clock, error) {
	return post[contract.Clock](ctx, c, "/v1/clock/accept", contract.None{})
}

// Examine has the node check itself and its peers.
func (c *Client) Examine(ctx context.Context) (contract.Findings, error) {
	return get[contract.Findings](ctx, c, "/v1/doctor", contract.None{})
}

// TrustCAs has the client accept a node whose certificate comes from the CAs in a PEM file, and no other.
func (c *Client) TrustCAs(path string) error {
	text, err := os.ReadFile(path)
	pool := x509.NewCertPool()
	if err == nil && !pool.AppendCertsFromPEM(text) {
		err = fmt.Errorf("%s holds no certificate in PEM form", path)
	}
	c.transport.TLSClientConfig = &tls.Config{RootCAs: pool}
	return err
}

// pin has the client accept only the certificate in a file. A node's own
// certificate seldom names the loopback address on which its operator reaches it.
func (c *Client) pin(path string) {
	c.transport.TLSClientConfig = &tls.Config{InsecureSkipVerify: true, VerifyConnection: func(state tls.ConnectionState) error {
		rest, err := os.ReadFile(path)
		for block := new(pem.Block); block != nil && err == nil; {
			if block, rest = pem.Decode(rest); block != nil && block.Type == "CERTIFICATE" {
				if bytes.Equal(block.Bytes, state.PeerCertificates[0].Raw) {
					return nil
				}
				break
			}
		}
		return fmt.Errorf("the node does not present the certificate in %s", path)
	}}
}

// Reload has the node read policy.yaml and config.yaml again.
func (c *Client) Reload(ctx context.Context) (contract.Reloaded, error) {
	return post[contract.Reloaded](ctx, c, "/v1/reload", contract.None{})
}

// Ping returns nil if the node answers. It needs no token.
func (c *Client) Ping(ctx context.Context) error {
	_, err := get[contract.Health](ctx, c, "/healthz", contract.None{})
	return err
}
