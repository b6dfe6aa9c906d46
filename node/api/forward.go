package api

import (
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/grant"
)

// convention is the headers in which a proxy describes a request. Each endpoint
// reads one, with no fallback: a client could send the other's itself.
type convention struct{ host, method, target, certificate string }

var (
	original  = convention{"X-Original-Host", "X-Original-Method", "X-Original-Uri", "X-Original-Client-Cert"}
	forwarded = convention{"X-Forwarded-Host", "X-Forwarded-Method", "X-Forwarded-Uri", "X-Forwarded-Tls-Client-Cert"}
)

// forwardAuth answers 200, 401 or 403. A 200 sets every identity header, or a client's own would survive.
func (s *server) forwardAuth(c convention) handler {
	return func(w http.ResponseWriter, r *http.Request, _ contract.Caller) error {
		for _, name := range []string{c.host, c.method, c.target} {
			if len(r.Header[name]) != 1 {
				return contract.Forbidden.Errorf("the proxy must send the header %s, once", name)
			}
		}
		in := node.Passage{Host: r.Header.Get(c.host), Method: r.Header.Get(c.method), Target: r.Header.Get(c.target), Token: bearer(r)}
		if texts := r.Header[c.certificate]; len(texts) == 1 {
			in.Certificate = shownCertificate(texts[0])
		}
		g, err := s.node.Gate.Pass(in)
		if err != nil {
			return err
		}
		for name, value := range map[string]string{
			"User": g.Subject(), "Domain": g.Domain, "Role": grant.Escape(g.Role), "Trust": strconv.FormatFloat(g.Trust, 'f', 4, 64), "Grant": g.ID,
		} {
			w.Header().Set("X-Troth-"+name, value)
		}
		return nil
	}
}

// shownCertificate reads nginx's escaped PEM, or the base64 of Caddy and Traefik. It returns nil for anything else.
func shownCertificate(text string) *x509.Certificate {
	text, _ = url.PathUnescape(text)
	first, _, _ := strings.Cut(text, ",")
	der, _ := base64.StdEncoding.DecodeString(first)
	if block, _ := pem.Decode([]byte(text)); block != nil {
		der = block.Bytes
	}
	cert, _ := x509.ParseCertificate(der)
	return cert
}
