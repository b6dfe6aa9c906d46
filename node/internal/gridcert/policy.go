package gridcert

import (
	"bytes"
	"crypto/x509"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/troth-node/troth/protocol/dn"
)

// This file holds each CA to the names that the site's signing policies and namespaces let it give.

// policy is what one file says about one CA. One without clauses permits nothing.
type policy struct {
	file    string
	clauses []clause
}

func (p policy) permits(subject string) (permitted bool) {
	for _, c := range p.clauses {
		if fits := c.subjects.MatchString(subject); fits && c.deny {
			return false
		} else if fits {
			permitted = true
		}
	}
	return permitted
}

func isPolicyFile(path string) bool {
	return hashedName.MatchString(filepath.Base(path)) && policyParsers[filepath.Ext(path)] != nil
}

func keyOfCA(ca *x509.Certificate) string { return strings.ToLower(dn.OfSubject(ca.Subject)) }

// readPolicies gives each CA the files that share its hash. If a CA has no file of one kind, it is held to what other CAs' files of that kind say about it.
func (t *trust) readPolicies(files []file) {
	own := map[string][]policy{}
	t.policies = map[string][]policy{}
	for _, f := range files {
		text, err := t.read(f.path)
		var clauses []clause
		if err == nil {
			clauses, err = parsePolicy(filepath.Ext(f.path), text)
		}
		byIssuer := map[string][]clause{}
		for _, c := range clauses {
			byIssuer[c.issuer] = append(byIssuer[c.issuer], c)
		}
		for issuer, clauses := range byIssuer {
			t.policies[issuer] = append(t.policies[issuer], policy{f.path, clauses})
		}
		for _, a := range t.authorities {
			if !a.sharesHash(f.path) {
				continue
			}
			p := policy{f.path, slices.Concat(byIssuer[a.key], byIssuer[""])}
			own[a.key] = append(own[a.key], p)
			if err != nil {
				t.faults = append(t.faults, fmt.Sprintf("the certificates of %s are refused, since %s cannot be used: %v", dn.Slash(a.Subject), f.path, err))
			} else if len(p.clauses) == 0 {
				t.faults = append(t.faults, fmt.Sprintf("the certificates of %s are refused, since %s does not name that CA", dn.Slash(a.Subject), f.path))
			}
		}
	}
	delete(t.policies, "")
	for key, policies := range own {
		inherited := slices.DeleteFunc(t.policies[key], func(p policy) bool {
			return slices.ContainsFunc(policies, func(o policy) bool { return filepath.Ext(o.file) == filepath.Ext(p.file) })
		})
		t.policies[key] = append(policies, inherited...)
	}
}

// posesAsAnother reports whether a CA that a client has sent bears the name of one of the site's CAs without being that CA.
// Policies are found by name, so it would get that CA's rights. A CA with the same key, or a new key from the same issuer, is the same CA.
func (t *trust) posesAsAnother(ca *x509.Certificate) (poses bool) {
	key := keyOfCA(ca)
	for _, a := range t.authorities {
		if a.key != key {
			continue
		}
		if bytes.Equal(a.RawSubjectPublicKeyInfo, ca.RawSubjectPublicKeyInfo) || bytes.Equal(a.RawIssuer, ca.RawIssuer) || bytes.Equal(a.RawSubject, ca.RawIssuer) {
			return false
		}
		poses = true
	}
	return poses
}

// checkNames goes down a whole path from its root. Each policy of an issuer has to permit the subject.
// Below a CA that has a policy, every CA needs one, or the first could escape its own by making another CA.
func (t *trust) checkNames(path []*x509.Certificate) error {
	confined := false
	for i := len(path) - 1; i > 0; i-- {
		issuer, policies := path[i], t.policies[keyOfCA(path[i])]
		if confined && len(policies) == 0 {
			return fmt.Errorf("the CA %.200q has no signing policy here, which it needs because a CA above it has one", dn.Slash(issuer.Subject))
		}
		if confined && t.posesAsAnother(issuer) {
			return fmt.Errorf("the signing policy for %.200q is for this site's CA of that name, and the chain holds a different CA", dn.Slash(issuer.Subject))
		}
		subject, newKey := dn.Slash(path[i-1].Subject), i > 1 && bytes.Equal(path[i-1].RawSubject, issuer.RawSubject)
		for _, p := range policies {
			confined = true
			if !newKey && !p.permits(subject) {
				return fmt.Errorf("the signing policy %s does not let the CA %.200q sign %.200q", filepath.Base(p.file), dn.Slash(issuer.Subject), subject)
			}
		}
	}
	return nil
}
