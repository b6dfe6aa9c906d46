package xrootd

import (
	"regexp"
	"strings"
)

// This file reads the server's messages. With "scitokens.trace all", the thread that
// checks a token says whose it is, and if the request is then denied, its very next message says so.

var (
	messageStart = regexp.MustCompile(`^(\d{6} \d\d:\d\d:\d\d)(?:\.\d+)? (\d{1,20}) (\w+): `)
	tokenMessage = regexp.MustCompile(`^(?:New valid|Cached) token mapped_username=(` + grantID + `)?, subject=(.{1,255}?), issuer=([^, ]+),`)
)

// message is one write of the server to its standard error.
type message struct{ second, thread, component, text string }

func parseMessage(data []byte) (message, bool) {
	m := messageStart.FindSubmatch(data)
	if m == nil {
		return message{}, false
	}
	return message{second: string(m[1]), thread: string(m[2]), component: string(m[3]), text: strings.TrimSuffix(string(data[len(m[0]):]), "\n")}, true
}

// token returns the token that a message tells of. The server escapes nothing, so a subject is not certain if a second field could be the one that follows it.
func (m message) token() (token, bool) {
	if m.component != "scitokens_Access" {
		return token{}, false
	}
	found := tokenMessage.FindStringSubmatch(m.text)
	if found == nil {
		return token{}, false
	} else if found[1] == "" && strings.Count(m.text, ", issuer=") != 1 {
		return token{issuer: "uncertain"}, true
	}
	return token{grant: found[1], subject: found[2], issuer: found[3]}, true
}

// permission returns the path that a message says a token has opened.
func (m message) permission() (path string, permitted bool) {
	text, permitted := strings.CutPrefix(m.text, "Grant authorization based on scopes for operation=")
	_, path, _ = strings.Cut(text, ", path=")
	return path, permitted && m.component == "scitokens_Access"
}

// denial returns the path that a message says was denied.
func (m message) denial() (path string, denied bool) {
	text, denied := strings.CutSuffix(m.text, "; permission denied")
	if _, path, found := strings.Cut(text, " /"); denied && found && strings.HasPrefix(m.component, "ofs_") {
		return "/" + path, true
	}
	return "", false
}
