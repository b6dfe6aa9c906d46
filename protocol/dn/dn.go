// Package dn tells when two distinguished names are the same, whether each is
// written in the grid's slash form, in RFC 4514 form, or in a certificate.
package dn

import (
	"crypto/x509/pkix"
	"encoding/hex"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// types gives one name to each attribute that has several.
var types = map[string]string{
	"2.5.4.3": "CN", "2.5.4.4": "SN", "2.5.4.5": "SERIALNUMBER", "2.5.4.6": "C", "2.5.4.7": "L", "2.5.4.8": "ST", "2.5.4.9": "STREET",
	"2.5.4.10": "O", "2.5.4.11": "OU", "2.5.4.12": "TITLE", "2.5.4.17": "POSTALCODE", "2.5.4.42": "GN", "GIVENNAME": "GN",
	"0.9.2342.19200300.100.1.25": "DC", "0.9.2342.19200300.100.1.1": "UID", "USERID": "UID",
	"1.2.840.113549.1.9.1": "E", "EMAIL": "E", "EMAILADDRESS": "E",
}

func part(kind, value string) string {
	if kind = strings.ToUpper(kind); types[kind] != "" {
		kind = types[kind]
	}
	return fmt.Sprintf("/%s=%q", kind, value)
}

// OfSubject returns the key of a certificate's subject.
func OfSubject(subject pkix.Name) (key string) {
	for _, a := range subject.Names {
		key += part(a.Type.String(), fmt.Sprint(a.Value))
	}
	return key
}

const attribute = `([A-Za-z][A-Za-z0-9]*|\d+(?:\.\d+)+)`

var (
	// In the slash form a slash begins a part only if an attribute follows, as it does not in CN=host/example.org.
	slashPart = regexp.MustCompile(`/` + attribute + `=`)
	commaPart = regexp.MustCompile(`(?s)^\s*` + attribute + `\s*=\s*((?:[^,\\]|\\.)+?)\s*(?:,|$)`)
	// A plus parts the attributes of one RDN. People leave one in a value, as in an address, unescaped.
	plusPart  = regexp.MustCompile(`((?:^|[^\\])(?:\\\\)*)\+(\s*` + attribute + `\s*=)`)
	knownType = regexp.MustCompile(`(?i)(^|[/,+])\s*(CN|DC|O|OU|C|UID|USERID|2\.5\.4\.\d+)\s*=`)
	escape    = regexp.MustCompile(`(?s)\\([[:xdigit:]]{2}|.)`)
)

// Key returns text that is the same for all ways to write a name, and false if it is no DN. Values keep their case.
func Key(name string) (key string, ok bool) {
	if !strings.Contains(name, "=") || !knownType.MatchString(name) { // an opaque id may end in =
		return "", false
	}
	if starts := slashPart.FindAllStringSubmatchIndex(name, -1); len(starts) > 0 && starts[0][0] == 0 {
		for i, at := range starts {
			end := len(name)
			if i+1 < len(starts) {
				end = starts[i+1][0]
			}
			key += part(name[at[2]:at[3]], name[at[1]:end])
		}
		return key, true
	}
	var parts []string
	for name = plusPart.ReplaceAllString(name, "$1,$2"); name != ""; {
		m := commaPart.FindStringSubmatch(name)
		if m == nil {
			return "", false
		}
		parts, name = append(parts, part(m[1], escape.ReplaceAllStringFunc(m[2], unescape))), name[len(m[0]):]
	}
	slices.Reverse(parts)
	return strings.Join(parts, ""), true
}

func unescape(text string) string {
	if b, err := hex.DecodeString(text[1:]); err == nil {
		return string(b)
	}
	return text[1:]
}
