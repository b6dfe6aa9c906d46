package gridcert

import (
	"bytes"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/troth-node/troth/protocol/dn"
)

var (
	oidProxyInfo      = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 1, 14}
	oidInheritAll     = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 21, 1}
	oidCommonName     = asn1.ObjectIdentifier{2, 5, 4, 3}
	oidSubjectAltName = asn1.ObjectIdentifier{2, 5, 29, 17}
	oidIssuerAltName  = asn1.ObjectIdentifier{2, 5, 29, 18}
)

// proxyInfo is ProxyCertInfo of RFC 3820 §3.8.
type proxyInfo struct {
	// PathLength bounds the proxies that may follow this one.
	PathLength int `asn1:"optional,default:2147483647"`
	Policy     struct {
		Language asn1.ObjectIdentifier
		Text     []byte `asn1:"optional"`
	}
}

// unmarshal reads DER that holds one value and nothing more.
func unmarshal[Value any](der []byte, into *Value) error {
	if rest, err := asn1.Unmarshal(der, into); err != nil || len(rest) > 0 {
		return errors.New("malformed ASN.1")
	}
	return nil
}

func extension(among []pkix.Extension, id asn1.ObjectIdentifier) *pkix.Extension {
	if i := slices.IndexFunc(among, func(e pkix.Extension) bool { return e.Id.Equal(id) }); i >= 0 {
		return &among[i]
	}
	return nil
}

func isProxy(cert *x509.Certificate) bool { return extension(cert.Extensions, oidProxyInfo) != nil }

func looksLikeOldProxy(cert, issuer *x509.Certificate) bool {
	return !issuer.IsCA && bytes.Equal(cert.RawIssuer, issuer.RawSubject) && extendsName(cert.RawSubject, issuer.RawSubject)
}

// checkProxy applies RFC 3820 §3 and §4.1 to a proxy, which some number of others follow. Its issuer has been verified.
func checkProxy(proxy, issuer *x509.Certificate, followers int, now time.Time) error {
	var info proxyInfo
	switch ext := extension(proxy.Extensions, oidProxyInfo); {
	case !ext.Critical || unmarshal(ext.Value, &info) != nil:
		return errors.New("the proxy's ProxyCertInfo is malformed, or not critical")
	case issuer.IsCA || proxy.IsCA:
		return errors.New("neither a proxy nor its issuer may be a CA")
	case !maySign(issuer) || !maySign(proxy):
		return errors.New("the key usage of the proxy or its issuer lacks digitalSignature")
	case !bytes.Equal(proxy.RawIssuer, issuer.RawSubject) || !extendsName(proxy.RawSubject, issuer.RawSubject):
		return fmt.Errorf("the proxy's subject %.200q is not its issuer's, %.200q, with one more CN", dn.Slash(proxy.Subject), dn.Slash(issuer.Subject))
	case followers > info.PathLength:
		return fmt.Errorf("a proxy allows %d more below it, and there are %d", info.PathLength, followers)
	case !info.Policy.Language.Equal(oidInheritAll) || len(info.Policy.Text) > 0:
		return fmt.Errorf("the proxy is limited or independent (policy language %.60s), and only one with all its owner's rights signs in", info.Policy.Language)
	case extension(proxy.Extensions, oidSubjectAltName) != nil || extension(proxy.Extensions, oidIssuerAltName) != nil:
		return errors.New("a proxy may have no alternative name")
	case slices.ContainsFunc(proxy.UnhandledCriticalExtensions, func(id asn1.ObjectIdentifier) bool { return !id.Equal(oidProxyInfo) }):
		return errors.New("the proxy has a critical extension that is not known here")
	case len(proxy.ExtKeyUsage)+len(proxy.UnknownExtKeyUsage) > 0 && !slices.Contains(proxy.ExtKeyUsage, x509.ExtKeyUsageClientAuth) && !slices.Contains(proxy.ExtKeyUsage, x509.ExtKeyUsageAny):
		return errors.New("the proxy's extended key usage lacks clientAuth")
	}
	if err := checkSignature(issuer, proxy.SignatureAlgorithm, proxy.RawTBSCertificate, proxy.Signature); err != nil {
		return fmt.Errorf("the proxy's signature does not verify: %w", err)
	}
	return checkDates("proxy", proxy.NotBefore, proxy.NotAfter, now)
}

func maySign(cert *x509.Certificate) bool {
	return cert.KeyUsage == 0 || cert.KeyUsage&x509.KeyUsageDigitalSignature != 0
}

// checkSignature refuses SHA-1, as crypto/x509 does within a chain.
func checkSignature(signer *x509.Certificate, algorithm x509.SignatureAlgorithm, signed, signature []byte) error {
	if algorithm == x509.SHA1WithRSA || algorithm == x509.ECDSAWithSHA1 {
		return x509.InsecureAlgorithmError(algorithm)
	}
	return signer.CheckSignature(algorithm, signed, signature)
}

// extendsName reports whether a name is another with one CN appended.
func extendsName(name, shorter []byte) bool {
	var parts, start []asn1.RawValue
	if unmarshal(name, &parts) != nil || unmarshal(shorter, &start) != nil || len(start) == 0 || len(parts) != len(start)+1 {
		return false
	}
	var last pkix.RelativeDistinguishedNameSET
	return slices.EqualFunc(parts[:len(start)], start, func(a, b asn1.RawValue) bool { return bytes.Equal(a.FullBytes, b.FullBytes) }) &&
		unmarshal(parts[len(start)].FullBytes, &last) == nil && len(last) == 1 && last[0].Type.Equal(oidCommonName)
}
