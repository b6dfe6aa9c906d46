package dn

import (
	"crypto/x509/pkix"
	"encoding/asn1"
	"testing"
)

func TestAllFormsOfOneNameHaveOneKeyAndNoOtherHas(t *testing.T) {
	cn, o, email := asn1.ObjectIdentifier{2, 5, 4, 3}, asn1.ObjectIdentifier{2, 5, 4, 10}, asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 1}
	want := OfSubject(pkix.Name{Names: []pkix.AttributeTypeAndValue{{Type: o, Value: "A, B"}, {Type: cn, Value: "host/Åsa"}, {Type: email, Value: "a@b"}}})
	for name, same := range map[string]bool{
		"/O=A, B/CN=host/Åsa/Email=a@b":                true,
		"/o=A, B/CN=host/Åsa/emailAddress=a@b":         true,
		`E=a@b,CN=host/Åsa,O=A\, B`:                    true,
		`E = a@b, 2.5.4.3 = host/\C3\85sa, O = A\2C B`: true,
		"/O=A, B/CN=host/åsa/E=a@b":                    false,
		`O=A\, B,CN=host/Åsa,E=a@b`:                    false,
		`O=A\, B/CN=host/Åsa/E=a@b`:                    false,
		`E=a@b+CN=host/Åsa,O=A\, B`:                    true,
		`E=a@b\+CN=host/Åsa,O=A\, B`:                   false,
		"a@b":                                          false,
	} {
		if key, _ := Key(name); (key == want) != same {
			t.Errorf("%s has the key %s", name, key)
		}
	}
	if key, isDN := Key("YWRtaW4="); isDN {
		t.Errorf("an opaque id has the key %s", key)
	}
	forged := OfSubject(pkix.Name{Names: []pkix.AttributeTypeAndValue{{Type: o, Value: "x/CN=root"}}})
	if key, _ := Key("/O=x/CN=root"); key == forged {
		t.Error("a slash in a value passed for a second part")
	}
}
