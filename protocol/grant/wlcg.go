package grant

import (
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/troth-node/troth/protocol/wire"
)

// Escape makes any name safe to put in a header, a claim or XML. It percent-encodes every byte that is not
// printable ASCII, as well as the percent sign and a space at either end.
func Escape(name string) string {
	var b strings.Builder
	b.Grow(len(name))
	for i, c := range []byte(name) {
		if c < ' ' || c > '~' || c == '%' || c == ' ' && (i == 0 || i == len(name)-1) {
			fmt.Fprintf(&b, "%%%02X", c)
		} else {
			b.WriteByte(c)
		}
	}
	return b.String()
}

// Subject returns the claim "sub". It has at most 255 ASCII characters, as the WLCG profile requires. A
// guest's subject includes the home domain, so that no guest can pass for one of the host's own users.
func (g Grant) Subject() string {
	name := g.User
	if g.Domain != g.Host {
		name = wire.GuestName(g.Domain, g.User)
	}
	if name = Escape(name); len(name) > 255 {
		return fmt.Sprintf("%%%%%x", sha256.Sum256([]byte(name))) // no escaped name holds %%
	}
	return name
}

// scopes gives the WLCG scope for the kind of a service and an action.
var scopes = map[string]string{
	"storage read": "storage.read", "storage create": "storage.create", "storage stage": "storage.stage",
	"storage write": "storage.modify", "storage modify": "storage.modify",
	"compute submit": "compute.create", "compute create": "compute.create",
	"compute read": "compute.read", "compute modify": "compute.modify", "compute cancel": "compute.cancel",
}

// Scope returns the WLCG scope for a request. If the profile has no scope that allows only what was
// requested, Scope returns OwnScope(action), which grid software ignores.
func Scope(kind, action, object string) string {
	scope := scopes[kind+" "+strings.TrimPrefix(action, kind+".")]
	switch {
	case scope != "" && kind == "compute" && object == "":
		return scope
	case scope != "" && kind == "storage" && (object == "" || strings.HasPrefix(object, "/")) && !slices.Contains(strings.Split(object, "/"), ".."):
		clean := path.Clean("/" + object)
		if clean != "/" && strings.HasSuffix(object, "/") {
			clean += "/"
		}
		return scope + ":" + ScopePath(clean)
	}
	return OwnScope(action)
}

// OwnScope returns the scope of an action that grid software ignores.
func OwnScope(action string) string { return "troth." + url.QueryEscape(action) }

// HasWLCGScope reports whether a scope claim holds a storage or compute scope. A verifier that finds none does not refuse
// the token: it decides by who the bearer is (WLCG profile §2.2.3), and may give all the rights of the bearer's account.
// So a token without such a scope must not be one that grid software accepts.
func HasWLCGScope(claim string) bool {
	for scope := range strings.FieldsSeq(claim) {
		if strings.HasPrefix(scope, "storage.") || strings.HasPrefix(scope, "compute.") {
			return true
		}
	}
	return false
}

// ScopePath writes a path as a scope holds it. A verifier may end the path at a colon, so that is escaped too.
func ScopePath(path string) string {
	return strings.ReplaceAll((&url.URL{Path: path}).EscapedPath(), ":", "%3A")
}

// Thumbprint returns what binds a grant to a certificate (RFC 8705 §3.1).
func Thumbprint(cert *x509.Certificate) string {
	sum := sha256.Sum256(cert.Raw)
	return base64.RawURLEncoding.EncodeToString(sum[:])
}
