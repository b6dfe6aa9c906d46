package grant

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"io"
	"math/big"
	"net/url"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/beevik/etree"
	"github.com/go-jose/go-jose/v4/jwt"
	dsig "github.com/russellhaering/goxmldsig"
)

// xmlSigner gives r and s side by side, as XML Signature asks; goxmldsig would leave them in ASN.1.
type xmlSigner struct{ *ecdsa.PrivateKey }

func (s xmlSigner) Sign(random io.Reader, digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	der, err := s.PrivateKey.Sign(random, digest, opts)
	var pair struct{ R, S *big.Int }
	if err == nil {
		_, err = asn1.Unmarshal(der, &pair)
	}
	if err != nil {
		return nil, err
	}
	return append(pair.R.FillBytes(make([]byte, 32)), pair.S.FillBytes(make([]byte, 32))...), nil
}

// repeatable signs by RFC 6979, so that one key always has the same certificate.
type repeatable struct{ *ecdsa.PrivateKey }

func (s repeatable) Sign(_ io.Reader, digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	return s.PrivateKey.Sign(nil, digest, opts)
}

// Certificate returns the key in a self-signed certificate, the form in which SAML software takes one.
func (s *Signer) Certificate() ([]byte, error) {
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: "troth grant key " + s.Public.KeyID},
		NotBefore: time.Unix(0, 0), NotAfter: time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
	}
	return x509.CreateCertificate(nil, template, template, s.key.Public(), repeatable{s.key})
}

// SAML returns a grant as a signed SAML 2.0 assertion.
func (s *Signer) SAML(g Grant) (string, error) {
	cert, err := s.Certificate()
	if err != nil {
		return "", err
	}
	signing, err := dsig.NewSigningContext(xmlSigner{s.key}, [][]byte{cert})
	if err != nil {
		return "", err
	}
	signing.Canonicalizer = dsig.MakeC14N10ExclusiveCanonicalizerWithPrefixList("")
	root := assertion(g)
	signature, err := signing.ConstructSignature(root, true)
	if err != nil {
		return "", err
	}
	root.InsertChildAt(1, signature) // the schema has it after the issuer
	doc := etree.NewDocumentWithRoot(root)
	doc.WriteSettings = etree.WriteSettings{CanonicalText: true, CanonicalAttrVal: true}
	return doc.WriteToString()
}

func assertion(g Grant) *etree.Element {
	at := func(t jwt.NumericDate) string { return t.Time().UTC().Format(time.RFC3339) }
	add := func(parent *etree.Element, tag, text string, attributes ...string) *etree.Element {
		e := parent.CreateElement("saml:" + tag)
		for e.SetText(xmlText(text)); len(attributes) > 0; attributes = attributes[2:] {
			e.CreateAttr(attributes[0], xmlText(attributes[1]))
		}
		return e
	}
	root := add(&etree.NewDocument().Element, "Assertion", "",
		"xmlns:saml", "urn:oasis:names:tc:SAML:2.0:assertion", "ID", "_"+g.ID, "Version", "2.0", "IssueInstant", at(g.Issued))
	add(root, "Issuer", g.Issuer)
	subject := add(root, "Subject", "")
	add(subject, "NameID", g.Subject(), "NameQualifier", g.Domain)
	method := "urn:oasis:names:tc:SAML:2.0:cm:bearer"
	if g.Confirmation.Certificate != "" {
		method = "urn:troth:cm:x5t-s256" // unknown to a service that would not check it, which then refuses
	}
	add(subject, "SubjectConfirmation", "", "Method", method)
	conditions := add(root, "Conditions", "", "NotBefore", at(g.notBefore()), "NotOnOrAfter", at(g.Expires))
	add(add(conditions, "AudienceRestriction", ""), "Audience", g.Audience)
	resource := url.URL{Scheme: "troth", Host: g.Host, Path: "/" + g.Service, Fragment: g.Object}
	decision := add(root, "AuthzDecisionStatement", "", "Resource", resource.String(), "Decision", "Permit")
	for action := range g.Actions.Or(g.Action) {
		add(decision, "Action", action, "Namespace", "urn:troth:action")
	}
	statement := add(root, "AttributeStatement", "")
	for _, a := range [][2]string{
		{"grant", g.ID}, {"user", g.User}, {"domain", g.Domain}, {"service", g.Service}, {"object", g.Object}, {"role", g.Role},
		{"trust", strconv.FormatFloat(g.Trust, 'f', -1, 64)}, {"x5t#S256", g.Confirmation.Certificate},
	} {
		if a[1] != "" {
			add(add(statement, "Attribute", "", "Name", a[0]), "AttributeValue", a[1])
		}
	}
	return root
}

func unfit(r rune) bool {
	return unicode.IsControl(r) && r != '\n' && r != '\t' || r == 0xfffe || r == 0xffff
}

// xmlText escapes a value only if it holds what XML or a terminal cannot.
func xmlText(text string) string {
	if strings.ContainsFunc(strings.ReplaceAll(text, "\r", ""), unfit) {
		return Escape(text)
	}
	return text
}

// LooksLikeSAML reports whether text has the form and size of an assertion, and so is safe to pass on.
func LooksLikeSAML(text string) bool {
	return len(text) <= 2*MaxTokenSize && strings.HasPrefix(text, "<saml:Assertion ") && utf8.ValidString(text) && !strings.ContainsFunc(text, unfit)
}
