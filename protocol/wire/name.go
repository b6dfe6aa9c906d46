package wire

import (
	"cmp"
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

// Limits of names, in bytes.
const (
	MaxUserLength   = 1024
	MaxLabelLength  = 128
	MaxObjectLength = 2048
)

// guestPrefix begins the name of every guest at a host. A local user's name must not begin with it.
const guestPrefix = "guest:"

// GuestName returns how a host names another domain's user.
func GuestName(home, user string) string { return guestPrefix + home + ":" + user }

// ParseGuest is the inverse of GuestName. It reports false for a name that does not begin as a guest's.
func ParseGuest(name string) (home, user string, isGuest bool, err error) {
	rest, isGuest := strings.CutPrefix(name, guestPrefix)
	home, user, found := strings.Cut(rest, ":")
	if !isGuest || !found {
		return "", "", isGuest, fmt.Errorf("%.100q is not a guest's name: write guest:HOME:USER", name)
	}
	home, err = ParseDomain(home)
	return home, user, true, cmp.Or(err, CheckUser(user))
}

// MaxNoteLength bounds a reason or a warning that an operator gives, in bytes.
const MaxNoteLength = 500

// CheckNote accepts an operator's words if they are not blank, and not too long.
func CheckNote(what, text string) error {
	if strings.TrimSpace(text) == "" {
		text = ""
	}
	return checkText(what, text, MaxNoteLength)
}

// CheckUser accepts almost any text as a user's name. The name must be UTF-8, must fit MaxUserLength, and
// must not look like a guest's name.
func CheckUser(name string) error {
	if strings.HasPrefix(name, guestPrefix) {
		return fmt.Errorf("a user's name cannot begin with %q, which marks guests", guestPrefix)
	}
	return checkText("user", name, MaxUserLength)
}

// CheckLabel accepts one short line as the name of a role, a service, a kind or an action.
func CheckLabel(what, name string) error {
	if strings.ContainsFunc(name, unicode.IsControl) {
		return fmt.Errorf("the %s %.60q holds a control character", what, name)
	}
	return checkText(what, name, MaxLabelLength)
}

// CheckRequest checks the names in a request, of which the object may be empty.
func CheckRequest(service, action, object string) error {
	return cmp.Or(CheckLabel("service", service), CheckLabel("action", action), checkText("object", cmp.Or(object, "*"), MaxObjectLength))
}

// checkText also refuses U+FFFD, into which JSON turns any bytes that are not UTF-8.
func checkText(what, text string, limit int) error {
	switch {
	case text == "":
		return fmt.Errorf("the %s is missing", what)
	case len(text) > limit:
		return fmt.Errorf("the %s %.40q… is longer than the limit of %d bytes", what, text, limit)
	case strings.ContainsAny(text, "\x00\ufffd"):
		return fmt.Errorf("the %s %.60q is not UTF-8 text", what, text)
	}
	return nil
}

// maxPlainLength bounds the text that is taken from a peer.
const maxPlainLength = 500

// Plain makes text from a peer safe to store and show, by reducing it to one short line without control
// characters.
func Plain(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, fmt.Sprintf("%.*s", maxPlainLength, text))
}
