package gridcert

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"math"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/internal/testkit"
)

var now = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// holder has a key, and the chain that it shows.
type holder struct {
	key   *ecdsa.PrivateKey
	chain []*x509.Certificate
}

func (h holder) cert() *x509.Certificate { return h.chain[0] }

func encode[Value any](v Value) []byte { return testkit.Must(asn1.Marshal(v)) }

func nameOf(commonNames ...string) []byte {
	var name pkix.RDNSequence
	for _, cn := range commonNames {
		name = append(name, pkix.RelativeDistinguishedNameSET{{Type: oidCommonName, Value: cn}})
	}
	return encode(name)
}

type edit = func(*x509.Certificate)

// issue makes a certificate, which the zero holder has sign itself.
func (h holder) issue(subject []byte, edits ...edit) holder {
	key := testkit.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{RawSubject: subject, NotBefore: now.Add(-time.Hour), NotAfter: now.Add(24 * time.Hour), BasicConstraintsValid: true}
	for _, edit := range edits {
		edit(template)
	}
	parent, signer := template, key
	if h.key != nil {
		parent, signer = h.cert(), h.key
	}
	cert := testkit.Must(x509.ParseCertificate(testkit.Must(x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer))))
	return holder{key: key, chain: append([]*x509.Certificate{cert}, h.chain...)}
}

func asCA(c *x509.Certificate) { c.IsCA, c.KeyUsage = true, x509.KeyUsageCertSign|x509.KeyUsageCRLSign }

func withExtension(id asn1.ObjectIdentifier, critical bool, value []byte) edit {
	return func(c *x509.Certificate) {
		c.ExtraExtensions = append(slices.DeleteFunc(c.ExtraExtensions, func(e pkix.Extension) bool { return e.Id.Equal(id) }), pkix.Extension{Id: id, Critical: critical, Value: value})
	}
}

func withPolicy(pathLength int, language asn1.ObjectIdentifier) edit {
	info := proxyInfo{PathLength: pathLength}
	info.Policy.Language = language
	return withExtension(oidProxyInfo, true, encode(info))
}

func (h holder) proxy(edits ...edit) holder {
	var name pkix.RDNSequence
	testkit.Must(asn1.Unmarshal(h.cert().RawSubject, &name))
	return h.issue(encode(append(name, pkix.RelativeDistinguishedNameSET{{Type: oidCommonName, Value: "1"}})), append([]edit{withPolicy(math.MaxInt32, oidInheritAll)}, edits...)...)
}

func (h holder) crl(revoked ...holder) []byte {
	list := &x509.RevocationList{Number: big.NewInt(1), ThisUpdate: now, NextUpdate: now.Add(time.Hour)}
	for _, r := range revoked {
		list.RevokedCertificateEntries = append(list.RevokedCertificateEntries, x509.RevocationListEntry{SerialNumber: r.cert().SerialNumber, RevocationTime: now})
	}
	return pem.EncodeToMemory(&pem.Block{Type: "X509 CRL", Bytes: testkit.Must(x509.CreateRevocationList(rand.Reader, list, h.cert(), h.key))})
}

func (h holder) pem() []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: h.cert().Raw})
}

func oneName(kind int, content []byte) generalNames {
	return generalNames{{Class: asn1.ClassContextSpecific, Tag: kind, IsCompound: kind == directoryName, Bytes: content}}
}

// vouch returns the extension in which a server gives a user some attributes.
func (h holder) vouch(user holder, uri string, until time.Time, fqans ...string) []byte {
	info := attributeInfo{Version: 1, Serial: big.NewInt(1), Algorithm: pkix.AlgorithmIdentifier{Algorithm: asn1.ObjectIdentifier{1, 2, 840, 10045, 4, 3, 2}}}
	info.Holder.Certificate.Names, info.Holder.Certificate.Serial = oneName(directoryName, user.cert().RawIssuer), user.cert().SerialNumber
	info.Issuer.Names, info.Validity.From, info.Validity.Until = oneName(directoryName, h.cert().RawSubject), now.Add(-time.Hour), until
	list := fqanList{Authority: oneName(uriName, []byte(uri))}
	for _, fqan := range fqans {
		list.FQANs = append(list.FQANs, []byte(fqan))
	}
	info.Attributes = []attribute{{Type: oidFQANs, Values: []asn1.RawValue{{FullBytes: encode(list)}}}}
	info.Extensions = []pkix.Extension{{Id: oidServerCerts, Value: encode([][]asn1.RawValue{{{FullBytes: h.cert().Raw}}})}}
	sum := sha256.Sum256(encode(info))
	signature := testkit.Must(ecdsa.SignASN1(rand.Reader, h.key, sum[:]))
	return encode([][]attributeCert{{{Info: info, Algorithm: info.Algorithm, Signature: asn1.BitString{Bytes: signature, BitLength: 8 * len(signature)}}}})
}

// site has a CA with one below it, a user of each, and the VOMS server of atlas.
type site struct {
	testing.TB
	*Verifier
	dir                      string
	root, ca, ann, bob, voms holder
}

func newSite(t testing.TB) *site {
	s := &site{TB: t, dir: t.TempDir(), root: holder{}.issue(nameOf("root"), asCA)}
	s.ca = s.root.issue(nameOf("ca"), asCA)
	s.ann, s.bob, s.voms = s.ca.issue(nameOf("ann")), s.root.issue(nameOf("bob")), s.ca.issue(nameOf("voms"))
	s.ann.chain = s.ann.chain[:1]
	s.write("cas/00000001.0", s.root.pem())
	s.write("cas/00000002.0", s.ca.pem())
	s.write("voms/atlas/voms.example.org.lsc", []byte("\ufeff/CN=old\r\n/CN=ca\r\n------ NEXT CHAIN ------\r\n/CN=voms\r\n/CN=ca\r\n"))
	s.Verifier = testkit.Must(Open(config.Dir(s.dir), config.API{ClientCAs: "cas", VOMSDir: "voms"}))
	return s
}

// write changes a file, and has the verifier look at once.
func (s *site) write(name string, data []byte) {
	path := filepath.Join(s.dir, name)
	testkit.Check(s, os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, data, 0o600))
	if s.Verifier != nil {
		s.looked, s.trust.unread = time.Time{}, true
	}
}

func (s *site) expect(what string, h holder, refusal string) Identity {
	s.Helper()
	id, err := s.Verify(h.chain, now)
	if (err == nil) != (refusal == "") || err != nil && !strings.Contains(err.Error(), refusal) {
		s.Errorf("%s: got %v, want %q", what, err, refusal)
	}
	return id
}
