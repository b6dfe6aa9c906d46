package login

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"os"
	"strconv"
	"syscall"

	"github.com/troth-node/troth/node/client"
)

// Client returns a client of the login's node that signs in with the login's credential.
func (s Store) Client(l Login) (*client.Client, error) {
	node := client.New(l.URL, l.Token)
	if l.OIDC != nil {
		node.UseTokens(tokenSource{store: s, url: l.URL})
	}
	if l.Certificate != "" {
		pair, err := readPair(l.Certificate, l.Key)
		if err != nil {
			return nil, err
		}
		node.UseCertificate(pair)
	}
	if l.CAFile != "" {
		return node, node.TrustCAs(l.CAFile)
	}
	return node, nil
}

func readPair(certFile, keyFile string) (tls.Certificate, error) {
	pair, err := tls.LoadX509KeyPair(certFile, keyFile)
	if key, _ := os.ReadFile(keyFile); err != nil && bytes.Contains(key, []byte("ENCRYPTED")) {
		return pair, fmt.Errorf("the key in %s has a passphrase: make a proxy with voms-proxy-init or grid-proxy-init, and sign in with --proxy", keyFile)
	} else if err != nil {
		return pair, fmt.Errorf("the certificate %s cannot be used: %w", certFile, err)
	}
	return pair, nil
}

// FindProxy returns the user's proxy, where grid tools keep it.
func FindProxy() (string, error) {
	if path := os.Getenv("X509_USER_PROXY"); path != "" {
		return path, nil
	}
	path := "/tmp/x509up_u" + strconv.Itoa(os.Getuid())
	info, err := os.Lstat(path)
	if err != nil {
		return "", fmt.Errorf("there is no proxy in $X509_USER_PROXY or %s: make one with voms-proxy-init or grid-proxy-init", path)
	} else if stat, ok := info.Sys().(*syscall.Stat_t); !ok || int(stat.Uid) != os.Getuid() {
		return "", fmt.Errorf("%s belongs to another user: make a proxy of your own, and set X509_USER_PROXY to its path", path)
	}
	return path, nil
}
