package api

import (
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/grant"
)

// convention names the headers in which a reverse proxy describes a request. Each endpoint reads only one
// convention, and never falls back on the other, whose headers a client could have set itself.
type convention struct{ host, method, target, certificate string }

var (
	original  = convention{"X-Original-Host", "X-Original-Method", "X-Original-Uri", "X-Original-Client-Cert"}
	forwarded = convention{"X-Forwarded-Host", "X-Forwarded-Method", "X-Forwarded-Uri", "X-Forwarded-Tls-Client-Cert"}
)

var identityHeaders = [...]string{"X-Troth-User", "X-Troth-Domain", "X-Troth-Role", "X-Troth-Trust", "X-Troth-Grant", "X-Troth-Counted"}

// maxReason keeps the headers of a refusal within the 4 KiB that nginx reads.
const maxReason = 1000

// forwardAuth returns the handler that tells a reverse proxy whether to allow a request, with the status 200,
// 401 or 403. A 200 sets every identity header, even if it is empty, so that the proxy overwrites any value
// that the client sent. A refusal gives its reason, and also names the grant and its user if the client is
// certain to be that user.
func (s *server) forwardAuth(c convention) handler {
	return func(w http.ResponseWriter, r *http.Request, _ contract.Caller) error {
		for _, name := range []string{c.host, c.method, c.target} {
			if len(r.Header[name]) != 1 {
				return contract.Forbidden.Errorf("the proxy must send the header %s exactly once: see docs/proxies.md", name)
			}
		}
		in := node.Passage{Host: r.Header[c.host][0], Method: r.Header[c.method][0], Target: r.Header[c.target][0], Token: bearer(r), Header: &r.Header}
		if texts := r.Header[c.certificate]; len(texts) == 1 {
			in.Certificate = shownCertificate(texts[0])
		}
		g, outcome, err := s.node.Gate.PassCounted(in)
		if err != nil {
			w.Header().Set("X-Troth-Reason", fmt.Sprintf("%.*s", maxReason, grant.Escape(err.Error())))
		}
		if g.ID != "" || err == nil {
			values := [...]string{"", "", "", "", "", string(outcome)} // a CORS preflight request has no user
			if g.ID != "" {
				values = [...]string{g.Subject(), g.Domain, grant.Escape(g.Role), strconv.FormatFloat(g.Trust, 'f', 4, 64), g.ID, string(outcome)}
			}
			for i, name := range identityHeaders {
				w.Header()[name] = values[i : i+1 : i+1]
			}
		}
		return err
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
