package gridcert

import (
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strings"
	"time"
)

// This file reads the attribute certificates (RFC 5755) that VOMS puts into a proxy. It believes nothing.

var (
	oidAttributeCerts = asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 8005, 100, 100, 5}
	oidFQANs          = asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 8005, 100, 100, 4}
	oidServerCerts    = asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 8005, 100, 100, 10}
)

// Limits of the attributes in a proxy.
const maxAttributeCerts, maxFQANs, maxFQANLength, maxRSABits = 8, 128, 256, 8192

var signatureAlgorithms = map[string]x509.SignatureAlgorithm{
	"1.2.840.113549.1.1.5": x509.SHA1WithRSA, "1.2.840.113549.1.1.11": x509.SHA256WithRSA,
	"1.2.840.113549.1.1.12": x509.SHA384WithRSA, "1.2.840.113549.1.1.13": x509.SHA512WithRSA,
	"1.2.840.10045.4.3.2": x509.ECDSAWithSHA256, "1.2.840.10045.4.3.3": x509.ECDSAWithSHA384, "1.2.840.10045.4.3.4": x509.ECDSAWithSHA512,
}

type attributeCert struct {
	Info      attributeInfo
	Algorithm pkix.AlgorithmIdentifier
	Signature asn1.BitString
}

type attributeInfo struct {
	Raw     asn1.RawContent
	Version int
	Holder  struct {
		Certificate struct {
			Names  generalNames
			Serial *big.Int
		} `asn1:"tag:0"`
	}
	Issuer struct{ Names generalNames } `asn1:"tag:0"`

	Algorithm  pkix.AlgorithmIdentifier
	Serial     *big.Int
	Validity   struct{ From, Until time.Time }
	Attributes []attribute
	IssuerID   asn1.BitString   `asn1:"optional"`
	Extensions []pkix.Extension `asn1:"optional"`
}

type attribute struct {
	Type   asn1.ObjectIdentifier
	Values []asn1.RawValue `asn1:"set"`
}

// fqanList is the value of VOMS's attribute, an IetfAttrSyntax.
type fqanList struct {
	Authority generalNames `asn1:"tag:0"`
	FQANs     [][]byte
}

// generalNames is a GeneralNames of RFC 5280.
type generalNames []asn1.RawValue

const directoryName, uriName = 4, 6

// only returns the content of the one name, if it is of a kind.
func (names generalNames) only(kind int) []byte {
	if len(names) != 1 || names[0].Class != asn1.ClassContextSpecific || names[0].Tag != kind {
		return nil
	}
	return names[0].Bytes
}

// claim is what an attribute certificate says.
type claim struct {
	attributeCert
	server server
	fqans  []string
	// chain is the server's own, as it shows it.
	chain []*x509.Certificate
}

// parseClaims reads the extension of a proxy.
func parseClaims(der []byte) (claims []claim, _ error) {
	var groups [][]attributeCert
	if err := unmarshal(der, &groups); err != nil {
		return nil, err
	}
	for _, group := range groups {
		for _, ac := range group {
			if len(claims) == maxAttributeCerts {
				return nil, fmt.Errorf("there are more than %d attribute certificates", maxAttributeCerts)
			}
			c := claim{attributeCert: ac}
			if err := c.readFQANs(); err != nil {
				return nil, err
			} else if err := c.readChain(); err != nil {
				return nil, err
			}
			claims = append(claims, c)
		}
	}
	return claims, nil
}

var (
	authorityURI = regexp.MustCompile(`^([\w.-]{1,128})://([\w.-]{1,253})(:\d+)?$`)
	printable    = regexp.MustCompile(`^[ -~]+$`)
)

func (c *claim) readFQANs() error {
	for _, attribute := range c.Info.Attributes {
		if !attribute.Type.Equal(oidFQANs) {
			continue
		}
		var value fqanList
		if c.server.vo != "" || len(attribute.Values) != 1 || unmarshal(attribute.Values[0].FullBytes, &value) != nil {
			return errors.New("the list of attributes is malformed")
		}
		uri := authorityURI.FindStringSubmatch(string(value.Authority.only(uriName)))
		if uri == nil {
			return errors.New("the server is not named as VO://HOST:PORT")
		}
		c.server = server{vo: uri[1], host: strings.ToLower(uri[2])}
		for _, text := range value.FQANs {
			// One VO's server must not speak for another.
			if !strings.HasPrefix(string(text)+"/", "/"+c.server.vo+"/") || len(text) > maxFQANLength || !printable.Match(text) {
				return fmt.Errorf("%.100q is no attribute of the VO %s in at most %d ASCII characters", text, c.server.vo, maxFQANLength)
			}
			c.fqans = append(c.fqans, strings.TrimSuffix(strings.TrimSuffix(string(text), "/Capability=NULL"), "/Role=NULL"))
		}
	}
	if c.server.vo == "" {
		return errors.New("an attribute certificate names no VO")
	}
	return nil
}

func (c *claim) readChain() error {
	var shown struct{ Certificates []asn1.RawValue }
	ext := extension(c.Info.Extensions, oidServerCerts)
	if ext == nil || unmarshal(ext.Value, &shown) != nil || len(shown.Certificates) == 0 || len(shown.Certificates) > maxChain {
		return errors.New("the server's certificate is missing or malformed")
	}
	for _, raw := range shown.Certificates {
		cert, err := x509.ParseCertificate(raw.FullBytes)
		if err != nil {
			return fmt.Errorf("the server's certificate is malformed: %w", err)
		}
		// TLS has this limit for the client's own chain. A signature's cost grows with the square of the size.
		if key, isRSA := cert.PublicKey.(*rsa.PublicKey); isRSA && key.N.BitLen() > maxRSABits {
			return fmt.Errorf("a key of the server's has more than %d bits", maxRSABits)
		}
		c.chain = append(c.chain, cert)
	}
	return nil
}
