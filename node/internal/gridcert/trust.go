package gridcert

import (
	"bytes"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/troth-node/troth/protocol/dn"
)

// trust is what a site's files say. It never changes.
type trust struct {
	files  []file
	unread bool
	faults []string

	pool        *x509.CertPool
	authorities []*authority
	// strays are the CRLs of CAs that the site lacks, and that a client may send along.
	lists, strays []*revocations
	// policies holds the signing policies and namespaces of each CA that has any, by keyOfCA.
	policies map[string][]policy
	// servers holds the chains of names that each VOMS server may show. It is nil if attributes are not read.
	servers map[server][][]string
}

// authority is a CA that is trusted.
type authority struct {
	*x509.Certificate
	key string // its name as the policies are looked up by it
	// files hold it. The IGTF gives each CA two, for OpenSSL's old and new hash.
	files []string
	// parent has issued it, if that is another of the site's CAs.
	parent *authority
	// doubted says why it is not known whom it has revoked.
	doubted error
}

// revocations is a CRL.
type revocations struct {
	file       string
	sum        [sha256.Size]byte
	issuer     pkix.RDNSequence
	serials    map[string]bool
	nextUpdate time.Time
	isSignedBy func(*x509.Certificate) bool
	// signer is nil if the site lacks its CA.
	signer *authority
}

func stem(path string) string { return strings.TrimSuffix(path, filepath.Ext(path)) }

// sharesHash reports whether a file's name differs from that of one of the CA's only by its ending.
func (a *authority) sharesHash(path string) bool {
	return slices.ContainsFunc(a.files, func(own string) bool { return stem(own) == stem(path) })
}

func isCRLFile(path string) bool {
	return hashedName.MatchString(filepath.Base(path)) && strings.HasPrefix(filepath.Ext(path), ".r")
}

func (t *trust) faultIn(path string, err error) {
	t.faults = append(t.faults, fmt.Sprintf("%s cannot be used: %v", path, err))
}

func (t *trust) readCAs(files []file) {
	t.pool = x509.NewCertPool()
	var addCRLs []func() // they wait for all the CAs, as the policies do
	var policies []file
	for _, f := range files {
		if isPolicyFile(f.path) {
			policies = append(policies, f)
			continue
		}
		data, err := t.read(f.path)
		certs, crls := splitPEM(data)
		if isCRLFile(f.path) && len(crls) == 0 {
			crls = [][]byte{data} // it is DER, or damaged
		} else if err == nil && len(certs)+len(crls) == 0 {
			err = errors.New("it holds no certificate in PEM form")
		}
		if err != nil {
			t.faultIn(f.path, err)
		}
		for _, der := range certs {
			t.addCA(f.path, der)
		}
		for _, der := range crls {
			addCRLs = append(addCRLs, func() { t.addCRL(f.path, der) })
		}
	}
	for _, add := range addCRLs {
		add()
	}
	t.readPolicies(policies)
	for _, a := range t.authorities {
		for _, other := range t.authorities {
			if !bytes.Equal(a.RawIssuer, a.RawSubject) && bytes.Equal(a.RawIssuer, other.RawSubject) &&
				other.CheckSignature(a.SignatureAlgorithm, a.RawTBSCertificate, a.Signature) == nil {
				a.parent = other
			}
		}
	}
}

// splitPEM gives a CRL that is cut short as an empty one, so that it is not passed over.
func splitPEM(text []byte) (certs, crls [][]byte) {
	begun := bytes.Count(text, []byte("-----BEGIN X509 CRL"))
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		switch block.Type {
		case "CERTIFICATE":
			certs = append(certs, block.Bytes)
		case "X509 CRL":
			crls = append(crls, block.Bytes)
		}
	}
	if len(crls) < begun {
		crls = append(crls, nil)
	}
	return certs, crls
}

func (t *trust) addCA(path string, der []byte) {
	cert, err := x509.ParseCertificate(der)
	if err != nil {
		t.faultIn(path, err)
		return
	}
	if known := t.authorityOf(cert); known != nil {
		known.files = append(known.files, path)
		return
	}
	t.pool.AddCert(cert)
	t.authorities = append(t.authorities, &authority{Certificate: cert, key: keyOfCA(cert), files: []string{path}})
}

// authorityOf returns nil for a certificate that is not one of the site's CAs.
func (t *trust) authorityOf(cert *x509.Certificate) *authority {
	if i := slices.IndexFunc(t.authorities, func(a *authority) bool { return a.Equal(cert) }); i >= 0 {
		return t.authorities[i]
	}
	return nil
}

func parseCRL(path string, der []byte) (*revocations, error) {
	crl, err := x509.ParseDERCRL(der) //nolint:staticcheck // its successor refuses version 1, which grid CAs still issue
	if err != nil {
		return nil, errors.New("it holds no whole CRL")
	}
	list := &revocations{file: path, sum: sha256.Sum256(der), issuer: crl.TBSCertList.Issuer, serials: map[string]bool{}, nextUpdate: crl.TBSCertList.NextUpdate}
	for _, revoked := range crl.TBSCertList.RevokedCertificates {
		list.serials[revoked.SerialNumber.Text(16)] = true
	}
	list.isSignedBy = func(ca *x509.Certificate) bool { return ca.CheckCRLSignature(crl) == nil } //nolint:staticcheck // as above
	return list, nil
}

// addCRL takes a CRL for the CA that has signed it. If there is none, it doubts each CA that the CRL may be meant for.
func (t *trust) addCRL(path string, der []byte) {
	list, err := parseCRL(path, der)
	if err == nil && slices.ContainsFunc(t.lists, func(known *revocations) bool { return known.sum == list.sum }) {
		return // it is there under the CA's other hash
	}
	meant := func(a *authority) bool { return a.sharesHash(path) }
	if err == nil {
		named := func(a *authority) bool { return sameName(a.RawSubject, list.issuer) }
		if i := slices.IndexFunc(t.authorities, func(a *authority) bool { return named(a) && list.isSignedBy(a.Certificate) }); i >= 0 {
			list.signer, list.isSignedBy = t.authorities[i], nil
			t.lists = append(t.lists, list)
			return
		}
		t.strays, err = append(t.strays, list), errors.New("no CA here has signed it")
		meant = func(a *authority) bool { return named(a) || isCRLFile(path) && a.sharesHash(path) }
	} else if !slices.ContainsFunc(t.authorities, meant) {
		t.faultIn(path, err)
	}
	for _, a := range t.authorities {
		if meant(a) {
			a.doubted = err
			t.faults = append(t.faults, fmt.Sprintf("the certificates of %s are refused, since its CRL %s cannot be used: %v", dn.Slash(a.Subject), path, err))
		}
	}
}

func sameName(der []byte, name pkix.RDNSequence) bool {
	var parsed pkix.RDNSequence
	return unmarshal(der, &parsed) == nil && strings.EqualFold(parsed.String(), name.String())
}

// pathOf returns the way from a chain's first certificate to a CA, if none on it is expired, revoked or outside its issuer's signing policy.
func (t *trust) pathOf(chain []*x509.Certificate, usage x509.ExtKeyUsage, now time.Time) ([]*x509.Certificate, error) {
	options := x509.VerifyOptions{Roots: t.pool, Intermediates: x509.NewCertPool(), CurrentTime: now, KeyUsages: []x509.ExtKeyUsage{usage}}
	for _, cert := range chain[1:] {
		options.Intermediates.AddCert(cert)
	}
	if err := checkDates("certificate", chain[0].NotBefore, chain[0].NotAfter, now); err != nil {
		return nil, err
	}
	paths, err := chain[0].Verify(options)
	if _, unknown := errors.AsType[x509.UnknownAuthorityError](err); unknown {
		return nil, fmt.Errorf("no CA that is trusted here has signed the certificate, whose issuer is %.200q", dn.Slash(chain[0].Issuer))
	} else if err != nil {
		return nil, err
	}
	for _, path := range paths { // a client must not pick the one way that passes no revoked CA
		if err := t.checkRevocations(t.whole(path)); err != nil {
			return nil, err
		}
	}
	for _, path := range paths { // a certificate that is also signed across to another root is not the worse for it
		if err = t.checkNames(t.whole(path)); err == nil {
			return path, nil
		}
	}
	return nil, err
}

// whole goes on past the CA at which a path ends, to those of the site's that have issued it.
func (t *trust) whole(path []*x509.Certificate) []*x509.Certificate {
	path = slices.Clone(path)
	for a := t.authorityOf(path[len(path)-1]); a.parent != nil && len(path) < 2*maxChain; {
		a = a.parent
		path = append(path, a.Certificate)
	}
	return path
}

func (t *trust) checkRevocations(path []*x509.Certificate) error {
	for i, issuer := range path[1:] {
		if err := t.checkSerial(path[i], issuer); err != nil {
			return err
		}
	}
	return nil
}

func (t *trust) checkSerial(cert, issuer *x509.Certificate) error {
	for _, a := range t.authorities {
		if a.doubted != nil && sameCA(a.Certificate, issuer) {
			return fmt.Errorf("it is not known whom %s has revoked, since its CRL here cannot be used: %w", dn.Slash(a.Subject), a.doubted)
		}
	}
	lists := slices.DeleteFunc(slices.Clone(t.lists), func(list *revocations) bool { return !sameCA(list.signer.Certificate, issuer) })
	for _, list := range t.strays {
		if !sameName(issuer.RawSubject, list.issuer) {
			continue
		} else if !list.isSignedBy(issuer) {
			return fmt.Errorf("it is not known whom %.200q has revoked, since it has not signed its CRL here", dn.Slash(issuer.Subject))
		}
		lists = append(lists, list)
	}
	if slices.ContainsFunc(lists, func(list *revocations) bool { return list.serials[cert.SerialNumber.Text(16)] }) {
		return fmt.Errorf("the certificate of %.200q has been revoked", dn.Slash(cert.Subject))
	}
	return nil
}

// sameCA goes by the name, which is what serial numbers belong to, even when a CA changes its key.
func sameCA(a, b *x509.Certificate) bool { return bytes.Equal(a.RawSubject, b.RawSubject) }

// maxSkew is how far ahead the clock may be on which a proxy or its attributes have just been made.
const maxSkew = 5 * time.Minute

func checkDates(what string, from, until, now time.Time) error {
	if now.After(until) {
		return fmt.Errorf("the %s expired at %s", what, date(until))
	} else if now.Add(maxSkew).Before(from) {
		return fmt.Errorf("the %s is not valid before %s", what, date(from))
	}
	return nil
}
