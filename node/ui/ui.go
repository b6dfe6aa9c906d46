// Package ui serves the node's web page, on which an operator can see domains, users, guests, alerts and the log. The
// page is read-only, and loads nothing from other hosts.
//
// A Site is the http.Handler for everything under Prefix. It renders the embedded templates on the server, and a
// small script refreshes them in place. A browser signs in with a one-time link from Site.Link, which "troth ui"
// prints. docs/web.md describes the pages.
package ui

import (
	"bytes"
	"context"
	"embed"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/contract"
)

// Prefix begins the path of everything that the site serves.
const Prefix = "/ui/"

//go:embed templates static
var files embed.FS

// Site is the page of one node.
type Site struct {
	node *node.Node
	log  *slog.Logger
	mux  *http.ServeMux
	// links and sessions are in memory only, so a restart signs everyone out.
	links, sessions *tickets
	lastReport      *lastReport
}

// New returns the site of a node.
func New(n *node.Node, log *slog.Logger) *Site {
	s := &Site{node: n, log: log, mux: http.NewServeMux(), links: newTickets(linkLife), sessions: newTickets(sessionLife), lastReport: &lastReport{}}
	static, _ := fs.Sub(files, "static") // the name is sound
	s.mux.Handle("GET /ui/static/{file}", http.StripPrefix(Prefix+"static", http.FileServerFS(static)))
	s.mux.HandleFunc("GET /ui/signin", s.signIn)
	s.mux.Handle("GET /ui/{$}", page(s, "overview", s.overview))
	domain := page(s, "domain", s.domain)
	s.mux.HandleFunc("GET /ui/domain", func(w http.ResponseWriter, r *http.Request) {
		if s.signedIn(r) && strings.EqualFold(r.URL.Query().Get("name"), n.Config().Domain) {
			http.Redirect(w, r, Prefix+"own", http.StatusSeeOther)
		} else {
			domain(w, r)
		}
	})
	s.mux.Handle("GET /ui/own", page(s, "own", s.own))
	s.mux.Handle("GET /ui/users", page(s, "users", s.users))
	s.mux.Handle("GET /ui/user", page(s, "user", s.user))
	s.mux.Handle("GET /ui/guests", page(s, "guests", s.guests))
	s.mux.Handle("GET /ui/services", page(s, "services", s.services))
	s.mux.Handle("GET /ui/report", page(s, "report", s.report))
	s.mux.Handle("GET /ui/log", page(s, "log", s.journal))
	s.mux.Handle("GET /ui/", page(s, "problem", func(context.Context, url.Values) (string, error) {
		return "", contract.NotFound.Errorf("there is no such page")
	}))
	return s
}

const contentPolicy = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

func (s *Site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	h.Set("Content-Security-Policy", contentPolicy)
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Referrer-Policy", "no-referrer")
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	h.Set("Cache-Control", "no-store")
	if !s.isOwn(r.Host) {
		http.Error(w, "This page answers only to localhost and to the host in api.url.", http.StatusForbidden)
		return
	}
	s.mux.ServeHTTP(w, r)
}

// isOwn reports whether a Host header names this node, which defends against DNS rebinding. Any port is accepted, so
// that the page works through an SSH tunnel.
func (s *Site) isOwn(host string) bool {
	name := (&url.URL{Host: host}).Hostname()
	public, err := url.Parse(s.node.Config().API.URL)
	return strings.EqualFold(name, "localhost") || net.ParseIP(name).IsLoopback() || err == nil && name != "" && strings.EqualFold(name, public.Hostname())
}

// frame is what every page is drawn in.
type frame[Content any] struct {
	Name string
	// Domain is empty for one who has not signed in.
	Domain  string
	Query   url.Values
	Content Content
}

// page returns the handler of a template, for those who have signed in.
func page[Content any](s *Site, name string, content func(context.Context, url.Values) (Content, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if !s.signedIn(r) {
			render(s, w, http.StatusUnauthorized, frame[string]{Name: "signin", Content: "You are not signed in."})
			return
		}
		domain, query := s.node.Config().Domain, r.URL.Query()
		c, err := content(r.Context(), query)
		if err == nil {
			render(s, w, http.StatusOK, frame[Content]{name, domain, query, c})
			return
		}
		render(s, w, contract.CodeOf(err).Status(), frame[string]{"problem", domain, query, err.Error()})
	}
}

func render[Content any](s *Site, w http.ResponseWriter, status int, f frame[Content]) {
	var out bytes.Buffer
	if err := templates()[f.Name].Execute(&out, f); err != nil {
		s.log.Error("a web page could not be rendered", "page", f.Name, "error", err)
		http.Error(w, "The page could not be shown. The node's log gives the reason.", http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_, _ = out.WriteTo(w) // it fails only if the client has gone
}
