// Package dn tells when two distinguished names are the same, whether each is in a certificate or is
// written in the grid's slash form, in RFC 4514 form, or as OpenSSL prints it.
//
// Every text has exactly one reading, so a name never matches two different subjects.
package dn

import (
	"cmp"
	"crypto/x509/pkix"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// part is one attribute of a name. The attributes of a multi-valued RDN count as parts in a row.
type part struct{ oid, value string }

// kind returns what a key calls the part's attribute.
func (p part) kind() string { return cmp.Or(keyNames[p.oid], p.oid) }

func (p part) isCommonName() bool { return p.kind() == "CN" }

// isRoot reports whether the attribute is one with which subjects usually begin.
func (p part) isRoot() bool { return slices.Contains([]string{"C", "DC", "O"}, p.kind()) }

func partsOf(subject pkix.Name) (parts []part) {
	for _, a := range subject.Names {
		parts = append(parts, part{a.Type.String(), fmt.Sprint(a.Value)})
	}
	return parts
}

func keyOf(parts []part) string {
	var key strings.Builder
	for _, p := range parts {
		fmt.Fprintf(&key, "/%s=%q", p.kind(), p.value)
	}
	return key.String()
}

// OfSubject returns the key of a certificate's subject.
func OfSubject(subject pkix.Name) (key string) { return keyOf(partsOf(subject)) }

// Key returns text that is the same for all ways to write a name, and false if it is no DN. Values keep their case.
func Key(name string) (key string, ok bool) {
	parts, _ := parse(name)
	return keyOf(parts), parts != nil
}

// Slash returns a certificate's subject in slash form. The Key of that text is the subject's key.
// The text holds no double quote and no control character, so it can be pasted between quotes.
func Slash(subject pkix.Name) string { return slashForm(partsOf(subject)) }

// InDoubt reports whether the parts of a DN may be in another order than in the certificate that is meant.
// If so, it also returns how Key reads the name, in slash form.
func InDoubt(name string) (reading string, doubtful bool) {
	parts, doubtful := parse(name)
	if !doubtful {
		return "", false
	}
	return slashForm(parts), true
}

func slashForm(parts []part) string {
	var text strings.Builder
	for _, p := range parts {
		text.WriteString("/" + cmp.Or(shortNames[p.oid], p.oid) + "=")
		for i, r := range p.value {
			switch {
			case (r == '/' || r == '+') && startsPart.MatchString(p.value[i+1:]):
				text.WriteString(`\` + string(r))
			case r == '\\' || r == '"' || r == ' ' && i == len(p.value)-1 || r == unicode.ReplacementChar || !unicode.IsPrint(r):
				for _, b := range []byte(string(r)) {
					fmt.Fprintf(&text, `\x%02X`, b)
				}
			default:
				text.WriteRune(r)
			}
		}
	}
	return text.String()
}
