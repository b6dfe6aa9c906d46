// Package api serves a node over HTTP.
//
// [New] returns one handler for the JSON API under /v1/, the AuthZEN endpoints, forward auth for reverse
// proxies, the metrics, the discovery documents and the web page. The table in routes.go lists each route and
// the kinds of caller that may use it; docs/openapi.json is generated from that table. The handler
// authenticates the caller, applies the rate limit and decodes the request, and leaves every decision to
// package node.
package api

import (
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/descriptors"
	"github.com/troth-node/troth/node/ui"
)

// New returns the handler of a node's API.
func New(n *node.Node, log *slog.Logger) http.Handler {
	s := &server{node: n, log: log, site: ui.New(n, log)}
	mux := http.NewServeMux()
	mux.Handle(ui.Prefix, s.site)
	mux.Handle("GET /{$}", http.RedirectHandler(ui.Prefix, http.StatusSeeOther))
	mux.HandleFunc(noOAuthPath, noOAuth)
	for _, route := range s.routes() {
		mux.HandleFunc(route.pattern, func(w http.ResponseWriter, r *http.Request) {
			if id := r.Header["X-Request-Id"]; id != nil {
				w.Header()["X-Request-Id"] = id
			}
			r.Body = http.MaxBytesReader(w, r.Body, route.limit)
			caller, err := s.admit(r, route.callers)
			if route.watched {
				n.Ingest.NoteSignIn(route.pattern, err == nil)
			}
			if err == nil && caller.Kind == contract.AdminCaller { // a backup can take long
				descriptors.Spare(r.Context())
			}
			if err == nil && !route.free {
				err = n.ChargeRequest(caller)
			}
			if err == nil {
				err = route.serve(w, r, caller)
			}
			if err != nil {
				s.fail(w, r, err)
			}
		})
	}
	return mux
}

type server struct {
	node *node.Node
	log  *slog.Logger
	site *ui.Site
}

func bearer(r *http.Request) string {
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return token
	}
	return ""
}

// admit authenticates the caller, and checks that it is of one of the given kinds. A route with no kinds is
// open to everyone.
func (s *server) admit(r *http.Request, kinds []contract.CallerKind) (contract.Caller, error) {
	if len(kinds) == 0 {
		return contract.Caller{}, nil
	}
	caller, err := s.signIn(r)
	if err != nil {
		return caller, err
	} else if !slices.Contains(kinds, caller.Kind) {
		return caller, contract.Forbidden.Errorf("this request is not allowed with a token of the kind %s: ask the operator for a token that allows it", caller.Kind)
	}
	return caller, nil
}

func (s *server) signIn(r *http.Request) (contract.Caller, error) {
	switch {
	case r.TLS == nil:
		return s.node.Tokens.SignIn(bearer(r), nil)
	case len(r.TLS.VerifiedChains) > 0: // a program serves the API with a verifier of its own
		return s.node.Tokens.SignIn(bearer(r), r.TLS.VerifiedChains[0][0])
	}
	return s.node.Tokens.SignInByChain(bearer(r), r.TLS.PeerCertificates)
}

func reply[Out any](w http.ResponseWriter, status int, out Out) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(out) // it fails only if the client has gone
}

// fail writes an error as a JSON reply, with the HTTP status that matches its code.
func (s *server) fail(w http.ResponseWriter, r *http.Request, err error) {
	failure := contract.Error{Code: contract.CodeOf(err), Message: err.Error()}
	if errors.Is(err, node.ErrDiskFull) || r.Context().Err() != nil {
		failure.Code = contract.Unavailable
	}
	status := failure.Code.Status()
	switch failure.Code {
	case contract.Internal:
		s.log.Error("a request failed", "route", r.Pattern, "error", err)
	case contract.Unauthenticated:
		w.Header().Set("WWW-Authenticate", `Bearer realm="troth"`)
	case contract.Unavailable:
		failure.Retry = true
		if limited, ok := errors.AsType[*contract.Error](err); ok && limited.RetryAfter > 0 {
			status, failure.RetryAfter = http.StatusTooManyRequests, limited.RetryAfter
			w.Header().Set("Retry-After", strconv.Itoa(limited.RetryAfter))
		}
	}
	reply(w, status, failure)
}
