package gridcert

import (
	"bytes"
	"crypto/rsa"
	"crypto/x509"
	"encoding/asn1"
	"encoding/pem"
	"fmt"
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

func TestProxiesByRFC3820(t *testing.T) {
	s := newSite(t)
	soon := func(c *x509.Certificate) { c.NotAfter = now.Add(time.Minute) }
	if id := s.expect("a proxy of a proxy", s.ann.proxy(soon, withPolicy(1, oidInheritAll)).proxy(), ""); !id.Owner.Equal(s.ann.cert()) || !id.Until.Equal(now.Add(time.Minute)) {
		t.Errorf("got %s until %s", id.Owner.Subject, id.Until)
	}
	stolen := s.ann.proxy()
	stolen.chain = slices.Concat(s.ca.issue(nameOf("ann")).proxy().chain[:1], s.ann.chain)
	limited := asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 3536, 1, 1, 1, 9}
	for refusal, holders := range map[string][]holder{
		"":                      {s.ann, s.bob, s.ann.proxy(withPolicy(0, oidInheritAll)), s.ann.proxy(func(c *x509.Certificate) { c.NotBefore = now.Add(time.Minute) })},
		"the proxy expired":     {s.ann.proxy(func(c *x509.Certificate) { c.NotAfter = now.Add(-time.Second) }).proxy()},
		"is not valid before":   {s.ann.proxy(func(c *x509.Certificate) { c.NotBefore = now.Add(time.Hour) })},
		"certificate expired":   {s.ca.issue(nameOf("cy"), func(c *x509.Certificate) { c.NotAfter = now.Add(-time.Second) }).proxy()},
		"no CA that is trusted": {holder{}.issue(nameOf("ca"), asCA).issue(nameOf("ann")).proxy(), s.ann.issue(nameOf("bob")), s.ann.proxy().issue(nameOf("bob"))},
		"with one more CN": {
			s.ann.issue(nameOf("bob", "1"), withPolicy(0, oidInheritAll)), s.ann.issue(nameOf("ann"), withPolicy(0, oidInheritAll)), s.ann.issue(nameOf("ann", "1", "2"), withPolicy(0, oidInheritAll)),
		},
		"allows 0 more":             {s.ann.proxy(withPolicy(0, oidInheritAll)).proxy(withPolicy(5, oidInheritAll))},
		"limited or independent":    {s.ann.proxy(withPolicy(9, limited)).proxy(), s.ann.proxy(withPolicy(9, asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 21, 2}))},
		"may be a CA":               {s.ca.proxy(), s.ann.proxy(asCA)},
		"lacks digitalSignature":    {s.ca.issue(nameOf("cy"), func(c *x509.Certificate) { c.KeyUsage = x509.KeyUsageKeyEncipherment }).proxy()},
		"lacks clientAuth":          {s.ann.proxy(func(c *x509.Certificate) { c.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth} })},
		"no alternative name":       {s.ann.proxy(func(c *x509.Certificate) { c.DNSNames = []string{"example.org"} })},
		"critical extension":        {s.ann.proxy(withExtension(asn1.ObjectIdentifier{1, 2, 3}, true, nil))},
		"malformed":                 {s.ann.proxy(withExtension(oidProxyInfo, true, []byte("x")))},
		"signature does not verify": {stolen},
		"without its owner's":       {{chain: s.ann.proxy().chain[:1]}},
		"not of RFC 3820":           {s.ann.issue(nameOf("ann", "proxy"))},
		"1 to 12":                   {{chain: slices.Repeat(s.ann.chain, 13)}},
	} {
		for i, h := range holders {
			s.expect(fmt.Sprint("case ", i), h, refusal)
		}
	}
}

func TestCRLsAreReadAgainAndDoubtedWhenDamaged(t *testing.T) {
	s := newSite(t)
	proxy, cy := s.ann.proxy(), s.ca.issue(nameOf("cy"))
	s.expect("at first", proxy, "")
	s.write("cas/00000002.r0", s.ca.crl(s.ann))
	s.expect("a revoked user's proxy", proxy, "has been revoked")
	s.expect("another user", cy, "")
	if fresh, stale := s.Faults(now), s.Faults(now.Add(2*time.Hour)); len(fresh) > 0 || len(stale) != 1 || !strings.Contains(stale[0], "00000002.r0 has been stale") {
		t.Errorf("the faults are %q, and later %q", fresh, stale)
	}
	for what, crl := range map[string][]byte{"cut short": s.ca.crl()[:100], "empty": nil, "forged": holder{}.issue(nameOf("ca"), asCA).crl()} {
		s.write("cas/00000002.r0", crl)
		s.expect("a CRL that is "+what, cy, "cannot be used")
		if s.expect("another CA's user", s.bob, ""); len(s.Faults(now)) != 1 {
			t.Errorf("%s: the faults are %q", what, s.Faults(now))
		}
	}
	block, _ := pem.Decode(s.ca.crl())
	s.write("cas/00000002.r0", block.Bytes)
	s.expect("after a CRL in DER form without her", proxy, "")
	s.write("cas/00000001.r0", s.root.crl(s.ca))
	s.expect("a user of a revoked CA", proxy, `"/CN=ca" has been revoked`)

	testkit.Check(t, os.Remove(filepath.Join(s.dir, "cas/00000002.0")), os.RemoveAll(filepath.Join(s.dir, "voms")))
	s.write("cas/00000001.r0", s.root.crl())
	s.write("cas/00000002.r0", s.ca.crl(cy))
	s.expect("with the VOMS servers gone, a revoked user who sends her CA along", cy, "has been revoked")
	s.expect("another such user", s.ca.issue(nameOf("di")), "")
	s.write("voms/empty", nil)
	s.expect("with the folder back", s.bob, "")

	testkit.Check(t, os.RemoveAll(filepath.Join(s.dir, "cas")))
	s.write("other", nil)
	if s.expect("with the folder gone", s.bob, ""); len(s.Faults(now)) != 1 {
		t.Errorf("the faults are %q", s.Faults(now))
	}
	s.write("cas", slices.Concat(s.ca.pem(), s.ca.crl(cy)))
	s.expect("with one file in its place", cy, "has been revoked")
	s.expect("with his CA gone", s.bob, "no CA that is trusted")
}

func TestVOMSAttributes(t *testing.T) {
	s := newSite(t)
	const atlas = "atlas://VOMS.example.org:15000"
	later := now.Add(time.Hour)
	carrying := func(attributes []byte) holder {
		return s.ann.proxy(withExtension(oidAttributeCerts, false, attributes))
	}
	sound := s.voms.vouch(s.ann, atlas, later, "/atlas/Role=NULL/Capability=NULL", "/atlas/prod/Role=r/Capability=NULL")
	if id := s.expect("sound ones, delegated", carrying(sound).proxy(), ""); !slices.Equal(id.FQANs, []string{"/atlas", "/atlas/prod/Role=r"}) || !id.Until.Equal(later) {
		t.Errorf("got %q until %s", id.FQANs, id.Until)
	}
	vast := &rsa.PublicKey{N: new(big.Int).SetBit(big.NewInt(1), maxRSABits, 1), E: 65537}
	costly := holder{key: s.voms.key, chain: testkit.Must(x509.ParseCertificates(testkit.Must(x509.CreateCertificate(nil, s.voms.cert(), s.ca.cert(), vast, s.ca.key))))}
	for refusal, attributes := range map[string][]byte{
		"more than 8192 bits":       costly.vouch(s.ann, atlas, later, "/atlas"),
		"no .lsc file":              s.voms.vouch(s.ann, "cms://voms.example.org:15000", later, "/cms"),
		"does not list \"/CN=ann":   s.ann.vouch(s.ann, atlas, later, "/atlas"),
		"issued by \"/CN=root":      s.root.issue(nameOf("voms")).vouch(s.ann, atlas, later, "/atlas"),
		"server is not trusted":     holder{}.issue(nameOf("ca"), asCA).issue(nameOf("voms")).vouch(s.ann, atlas, later, "/atlas"),
		"for another certificate":   s.voms.vouch(s.ca.issue(nameOf("cy")), atlas, later, "/atlas"),
		"no attribute of the VO":    s.voms.vouch(s.ann, atlas, later, "/atlas2"),
		"ASCII":                     s.voms.vouch(s.ann, atlas, later, "/atlas/x\n/cms"),
		"certificate expired":       s.voms.vouch(s.ann, atlas, now.Add(-time.Second), "/atlas"),
		"signature does not verify": bytes.Replace(sound, []byte("Role=r"), []byte("Role=x"), 1),
		"cannot be read":            sound[:100],
	} {
		s.expect("attributes", carrying(attributes), refusal)
	}
	s.write("cas/00000002.r0", s.ca.crl(s.voms))
	s.expect("a revoked server", carrying(sound), "has been revoked")
	s.Verifier = testkit.Must(Open(config.Dir(s.dir), config.API{ClientCAs: "cas"}))
	if id := s.expect("without api.voms_dir", carrying(sound), ""); len(id.FQANs) > 0 {
		t.Errorf("%q are believed unverified", id.FQANs)
	}
}

// FuzzProxy has a user put anything into her proxy. It gives her no attribute but the one that she has.
func FuzzProxy(f *testing.F) {
	s := newSite(f)
	f.Add(s.ann.proxy().cert().RawSubject, extension(s.ann.proxy().cert().Extensions, oidProxyInfo).Value, s.voms.vouch(s.ann, "atlas://voms.example.org:1", now.Add(time.Hour), "/atlas"))
	f.Fuzz(func(t *testing.T, subject, info, attributes []byte) {
		extendsName(subject, s.ann.cert().RawSubject)
		claims, _ := parseClaims(attributes)
		for _, c := range claims {
			if s.trust.checkClaim(c, s.ann.cert(), now) == nil && !slices.Equal(c.fqans, []string{"/atlas"}) {
				t.Errorf("she has %q", c.fqans)
			}
		}
		id, err := s.trust.verify(s.ann.proxy(withExtension(oidProxyInfo, true, info), withExtension(oidAttributeCerts, false, attributes)).chain, now)
		if err == nil && !id.Owner.Equal(s.ann.cert()) {
			t.Errorf("she is %s", id.Owner.Subject)
		}
	})
}

func FuzzLSC(f *testing.F) {
	f.Add([]byte("/DC=org/CN=voms\n/DC=org/CN=ca\n------ NEXT CHAIN ------\nCN=voms,O=x\nCN=ca\n"))
	f.Fuzz(func(t *testing.T, text []byte) {
		chains, err := parseLSC(text)
		if err == nil && (len(chains) == 0 || slices.ContainsFunc(chains, func(names []string) bool { return len(names) == 0 })) {
			t.Errorf("got %q", chains)
		}
	})
}

// FuzzCRL holds that a CRL's file is either taken or reported.
func FuzzCRL(f *testing.F) {
	s := newSite(f)
	block, _ := pem.Decode(s.ca.crl(s.ann))
	f.Add(block.Bytes)
	f.Add(s.ca.crl())
	f.Fuzz(func(t *testing.T, crl []byte) {
		s.TB = t
		s.write("cas/00000002.r0", crl)
		if len(s.Faults(now))+len(s.trust.lists) == 0 {
			t.Error("it was passed over")
		}
	})
}
