// Package api serves a node over HTTP.
package api

import (
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"slices"
	"strings"

	"github.com/gorilla/schema"

	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/ui"
)

// Limits of a request's body.
const (
	maxBody      = 64 << 10
	maxBatchBody = 8 << 20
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

// admit returns the caller, if it is of one of the kinds. With no kinds a route is open to all.
func (s *server) admit(r *http.Request, kinds []contract.CallerKind) (contract.Caller, error) {
	if len(kinds) == 0 {
		return contract.Caller{}, nil
	}
	caller, err := s.signIn(r)
	if err != nil {
		return caller, err
	} else if !slices.Contains(kinds, caller.Kind) {
		return caller, contract.Forbidden.Errorf("a %s's token does not open this route", caller.Kind)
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

var queries = func() *schema.Decoder {
	d := schema.NewDecoder()
	d.SetAliasTag("json")
	return d
}()

func decode[In any](r *http.Request, in *In) error {
	if r.Method == http.MethodGet {
		return contract.Invalid.Wrap(queries.Decode(in, r.URL.Query()))
	}
	decoder := json.NewDecoder(r.Body)
	decoder.DisallowUnknownFields()
	err := decoder.Decode(in)
	if _, empty := any(in).(*contract.None); empty && errors.Is(err, io.EOF) {
		return nil
	}
	if err == nil {
		if _, err = decoder.Token(); errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			err = errors.New("more follows the first value")
		}
	}
	return bodyError(err)
}

func bodyError(err error) error {
	if e, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return contract.TooLarge.Errorf("the body is larger than the limit of %d bytes", e.Limit)
	}
	return contract.Invalid.Errorf("the body is not the JSON that this route takes: %.200v", err)
}

func reply[Out any](w http.ResponseWriter, status int, out Out) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(out) // it fails only if the client has gone
}

func (s *server) fail(w http.ResponseWriter, r *http.Request, err error) {
	code := contract.CodeOf(err)
	if errors.Is(err, node.ErrDiskFull) {
		code = contract.Unavailable
	}
	switch code {
	case contract.Internal:
		s.log.Error("a request failed", "route", r.Pattern, "error", err)
	case contract.Unauthenticated:
		w.Header().Set("WWW-Authenticate", `Bearer realm="troth"`)
	}
	reply(w, code.Status(), contract.Error{Code: code, Message: err.Error(), Retry: code == contract.Unavailable})
}
