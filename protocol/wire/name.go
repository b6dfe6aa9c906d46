package wire

import (
	"fmt"
	"strings"
	"unicode"
)

// MaxNameLength bounds a domain's name, so that a vector of MaxEntries fits MaxDocumentSize.
const MaxNameLength = 80

// ParseDomain lower-cases a domain's name and checks it.
func ParseDomain(name string) (string, error) {
	lower := strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r + 'a' - 'A'
		}
		return r
	}, name)
	if !validDomain(lower) {
		return "", fmt.Errorf("%.100q is not a domain name: use 1 to %d of a-z 0-9 . _ -", name, MaxNameLength)
	}
	return lower, nil
}

func validDomain(name string) bool {
	for _, c := range []byte(name) {
		if (c < 'a' || c > 'z') && (c < '0' || c > '9') && c != '.' && c != '_' && c != '-' {
			return false
		}
	}
	return name != "" && len(name) <= MaxNameLength
}

// maxPlainLength bounds the text that is taken from a peer.
const maxPlainLength = 500

// Plain makes a peer's words safe to store and show: one short line without control characters.
func Plain(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, fmt.Sprintf("%.*s", maxPlainLength, text))
}
