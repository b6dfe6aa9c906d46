package client

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"

	"github.com/troth-node/troth/node/contract"
)

// TokenSource gives the bearer token for each request.
type TokenSource interface {
	Token(ctx context.Context) (string, error)
}

// UseTokens makes the client ask a source for the token of each request. Use it for tokens that must be
// refreshed.
func (c *Client) UseTokens(source TokenSource) { c.source = source }

// UseCertificate makes the client present a client certificate, or a grid proxy with its chain.
func (c *Client) UseCertificate(cert tls.Certificate) {
	c.tls().GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &cert, nil }
}

func (c *Client) tls() *tls.Config {
	if c.transport.TLSClientConfig == nil {
		c.transport.TLSClientConfig = &tls.Config{}
	}
	return c.transport.TLSClientConfig
}

// TrustCAs has the client accept a node whose certificate comes from the CAs in a PEM file or a hashed folder, and no other.
func (c *Client) TrustCAs(path string) error {
	t := c.tls()
	t.RootCAs, t.InsecureSkipVerify, t.VerifyConnection = x509.NewCertPool(), false, nil
	return AddCAs(t.RootCAs, path)
}

// AddCAs adds the CA certificates in a PEM file or a hashed folder to a pool.
func AddCAs(pool *x509.CertPool, path string) error {
	paths, found := []string{path}, false
	if entries, err := os.ReadDir(path); err == nil {
		paths = nil
		for _, e := range entries {
			if hashed, _ := filepath.Match("????????.[0-9]", e.Name()); hashed { // the pattern is sound
				paths = append(paths, filepath.Join(path, e.Name()))
			}
		}
	}
	for _, file := range paths {
		text, err := os.ReadFile(file)
		if err != nil && file == path {
			return err
		}
		found = pool.AppendCertsFromPEM(text) || found
	}
	if !found {
		return fmt.Errorf("%s holds no certificate in PEM form", path)
	}
	return nil
}

// pin makes the client accept only the certificate in a file, whatever host names it has. A node's certificate
// seldom names the loopback address on which its operator reaches it.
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

// SignInMethods asks how users sign in. It needs no token.
func (c *Client) SignInMethods(ctx context.Context) (contract.SignInMethods, error) {
	return get[contract.SignInMethods](ctx, c, "/v1/signin", contract.None{})
}

// Whoami asks who the caller is, and what a user may do.
func (c *Client) Whoami(ctx context.Context) (contract.Identity, error) {
	return get[contract.Identity](ctx, c, "/v1/whoami", contract.None{})
}

// anonymous returns a client of the same node that sends no token.
func (c *Client) anonymous() *Client { return &Client{transport: c.transport, url: c.url, dir: c.dir} }
