package dn

import (
	"crypto/x509/pkix"
	"encoding/asn1"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

func TestNamesAreReadAsToolsPrintThem(t *testing.T) {
	const kim = `/DC="org"/DC="example"/CN="Kim Low"`
	const odd = `/O="A, \"B\" + c"/2.5.4.97="G-1"/CN="Åsa 李"/UID="as"`
	for name, want := range map[string]string{
		"DC = org, DC = example, CN = Kim Low":         kim,
		"subject=DC = org, DC = example, CN = Kim Low": kim,
		"subject=DC=org, DC=example, CN=Kim Low":       kim,
		"DC=org, DC=example, CN=Kim Low":               kim,
		"DC=org; DC=example; CN=Kim Low":               kim,
		"subject= /DC=org/DC=example/CN=Kim Low":       kim,
		"subject=CN=Kim Low,DC=example,DC=org":         kim,
		"CN=Kim Low, DC=example, DC=org":               kim,
		"CN=Kim Low,0.9.2342.19200300.100.1.25=#13076578616d706c65,0.9.2342.19200300.100.1.25=#16036F7267":    kim,
		"subject=\n    domainComponent = org\n    domainComponent = example\n    commonName      = Kim Low\n": kim,

		`O = "A, \"B\" + c", organizationIdentifier = G-1, CN = \C3\85sa \E6\9D\8E + UID = as`: odd,
		`UID=as+CN=\C3\85sa \E6\9D\8E,organizationIdentifier=G-1,O=A\, \"B\" \+ c`:             odd,
		`/O=A, "B" \+ c/organizationIdentifier=G-1/CN=\xC3\x85sa \xE6\x9D\x8E+UID=as`:          odd,
		"/O=A, \"B\" + c/organizationIdentifier=G-1/CN=\xc5sa \\U674E + UID=as":                odd,
		`subject=O=A, "B" + c, organizationIdentifier=G-1, CN=Åsa 李 + UID=as`:                  odd,
		`userId=as+commonName=Åsa 李,OID.2.5.4.97=G-1,organizationName="A, \"B\" + c"`:          odd,

		"CN = Kim, O = Lab":        `/CN="Kim"/O="Lab"`,
		"subject=CN=Kim, O=Lab":    `/CN="Kim"/O="Lab"`,
		"O=Lab,CN=Kim":             `/CN="Kim"/O="Lab"`,
		"/unstructuredName=router": `/1.2.840.113549.1.9.2="router"`,
		`O = "x, CN = root"`:       `/O="x, CN = root"`,
		`/O=x\/CN=root`:            `/O="x/CN=root"`,
		`/O=x\x2FCN=root`:          `/O="x/CN=root"`,
		`/CN=LAB\41/CN=a+b=c`:      `/CN="LAB\\41"/CN="a+b=c"`,
		`CN=\#0c0141,O="#0c0141"`:  `/O="#0c0141"/CN="#0c0141"`,
		"CN=#0c014141":             `/CN="#0c014141"`,
		"name=ann":                 "",
		"subject=ann":              "",
		"CN=,O=Lab":                "",
		"/atlas/Role=production":   "",
	} {
		if key, isDN := Key(name); key != want || isDN != (want != "") {
			t.Errorf("%s has the key %s, and not %s", name, key, want)
		}
	}
}

func TestAnUnusualOrderIsInDoubt(t *testing.T) {
	for name, want := range map[string]string{
		"DC=org,CN=Kim":                     "/CN=Kim/DC=org",
		"CN = Kim, DC = org":                "/CN=Kim/DC=org",
		"CN=Kim,OU=a+OU=b":                  "/OU=b/OU=a/CN=Kim",
		"CN=Kim,O=Lab,2.5.4.97=#1303472d31": "/organizationIdentifier=G-1/O=Lab/CN=Kim",
		"subject=CN = Kim, DC = org":        "",
		"DC = org, CN = Kim":                "",
		"CN=Kim,DC=org":                     "",
		"/CN=Kim/DC=org":                    "",
		"kim":                               "",
	} {
		if reading, doubtful := InDoubt(name); reading != want || doubtful != (want != "") {
			t.Errorf("%s is read as %q", name, reading)
		}
	}
}

func TestNoTwoAttributesShareAName(t *testing.T) {
	for oid, name := range shortNames {
		if oidOf(name) != oid {
			t.Errorf("%s is the name of %s and of %s", name, oid, oidOf(name))
		}
	}
}

// Whatever a subject holds, its slash form names that subject and no other.
func FuzzSlashNamesItsSubject(f *testing.F) {
	for _, value := range []string{"Åsa", "x/CN=root", "a+UID=b", "a + UID=b", `a\`, `\x41`, `\U0041`, "\"\n\x00\u202e ", "", "#0c0141", "DC = a, CN = b"} {
		f.Add(value, value)
	}
	f.Fuzz(func(t *testing.T, first, second string) {
		Key(first)
		if !utf8.ValidString(first) || !utf8.ValidString(second) {
			return // a certificate that holds such a value cannot be parsed
		}
		subject := pkix.Name{Names: []pkix.AttributeTypeAndValue{
			{Type: asn1.ObjectIdentifier{2, 5, 4, 97}, Value: first}, {Type: asn1.ObjectIdentifier{1, 2, 3}, Value: second},
		}}
		text := Slash(subject)
		if key, _ := Key(text); key != OfSubject(subject) || strings.Contains(text, `"`) || strings.ContainsFunc(text, unicode.IsControl) {
			t.Errorf("%s has the key %s, and its subject has %s", text, key, OfSubject(subject))
		}
	})
}
