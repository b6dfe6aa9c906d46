package ui

import (
	"crypto/rand"
	"crypto/sha256"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/troth-node/troth/node/contract"
)

const (
	linkLife    = 10 * time.Minute
	sessionLife = 12 * time.Hour
	// maxTickets bounds the links, and the sessions. Past it the oldest goes.
	maxTickets = 100
)

// tickets are secrets that expire, held as hashes.
type tickets struct {
	life time.Duration
	mu   sync.Mutex
	held []ticket
}

type ticket struct {
	hash    [sha256.Size]byte
	expires time.Time
	// until is when the API token that asked for the ticket expires, or zero. A session inherits it from its link.
	until time.Time
}

// holds reports whether a ticket is still valid. It is not if the clock has been set back, which would otherwise
// extend its life.
func (t ticket) holds(now time.Time, life time.Duration) bool {
	left := t.expires.Sub(now)
	return left > 0 && left <= life+time.Minute && (t.until.IsZero() || now.Before(t.until))
}

func newTickets(life time.Duration) *tickets { return &tickets{life: life} }

func (t *tickets) issue(now, until time.Time) string {
	t.mu.Lock()
	defer t.mu.Unlock()
	secret := rand.Text()
	t.held = append(t.held[max(0, len(t.held)+1-maxTickets):], ticket{hash: sha256.Sum256([]byte(secret)), expires: now.Add(t.life), until: until})
	return secret
}

// check reports whether a secret belongs to a valid ticket. If spend is set, it also removes the ticket, so that it
// works only once.
func (t *tickets) check(secret string, now time.Time, spend bool) (found ticket, good bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	hash := sha256.Sum256([]byte(secret))
	i := slices.IndexFunc(t.held, func(held ticket) bool { return held.hash == hash && held.holds(now, t.life) })
	if i < 0 {
		return ticket{}, false
	}
	if found = t.held[i]; spend {
		t.held = slices.Delete(t.held, i, i+1)
	}
	return found, true
}

// Link returns a link that signs one browser in.
func (s *Site) Link() contract.Link { return s.LinkFor(operator) }

// LinkFor is like Link, but the link and its session expire no later than the caller's token.
func (s *Site) LinkFor(caller contract.Caller) contract.Link {
	now := s.node.Now()
	return contract.Link{URL: strings.TrimSuffix(s.node.Config().API.URL, "/") + Prefix + "signin?code=" + s.links.issue(now, caller.Until), Expires: now.Add(linkLife).UTC()}
}

// SignOutAll ends every link and session.
func (s *Site) SignOutAll() {
	for _, t := range []*tickets{s.links, s.sessions} {
		t.mu.Lock()
		t.held = nil
		t.mu.Unlock()
	}
}

// cookieName includes the domain, because the nodes of a testnet share a host name and browsers do not separate
// cookies by port.
func (s *Site) cookieName() string { return "troth_" + s.node.Config().Domain }

func (s *Site) signedIn(r *http.Request) bool {
	return slices.ContainsFunc(r.CookiesNamed(s.cookieName()), func(c *http.Cookie) bool {
		_, good := s.sessions.check(c.Value, s.node.Now(), false)
		return good
	})
}

func (s *Site) signIn(w http.ResponseWriter, r *http.Request) {
	isGet := r.Method == http.MethodGet
	if link, good := s.links.check(r.URL.Query().Get("code"), s.node.Now(), isGet); good && isGet {
		http.SetCookie(w, &http.Cookie{
			Name: s.cookieName(), Value: s.sessions.issue(s.node.Now(), link.until), Path: Prefix, MaxAge: int(sessionLife.Seconds()),
			HttpOnly: true, SameSite: http.SameSiteStrictMode, Secure: r.TLS != nil || strings.HasPrefix(s.node.Config().API.URL, "https:"),
		})
	} else if !s.signedIn(r) {
		render(s, w, http.StatusUnauthorized, frame[string]{Name: "signin", Content: "This link has been used or has expired."})
		return
	}
	http.Redirect(w, r, Prefix, http.StatusSeeOther)
}
