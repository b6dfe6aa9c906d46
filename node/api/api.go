// Package api serves a node over HTTP.
package api

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"reflect"
	"strings"

	"github.com/gorilla/schema"

	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/contract"
)

// Limits of a request's body.
const (
	maxBody      = 64 << 10
	maxBatchBody = 8 << 20
)

// route is one operation of the API.
type route struct {
	pattern string // as http.ServeMux takes it
	summary string
	limit   int64
	in, out reflect.Type
	serve   func(w http.ResponseWriter, r *http.Request) error
}

// handle makes a route of a function. A GET takes its input from the query, any other method from JSON.
func handle[In, Out any](pattern, summary string, f func(context.Context, In) (Out, error)) route {
	return route{pattern, summary, maxBody, reflect.TypeFor[In](), reflect.TypeFor[Out](), func(w http.ResponseWriter, r *http.Request) error {
		var in In
		if err := decode(r, &in); err != nil {
			return err
		}
		out, err := f(r.Context(), in)
		if err == nil {
			reply(w, http.StatusOK, out)
		}
		return err
	}}
}

func (r route) large() route {
	r.limit = maxBatchBody
	return r
}

// plain and reading adapt the node's methods to handle.
func plain[In, Out any](f func(In) (Out, error)) func(context.Context, In) (Out, error) {
	return func(_ context.Context, in In) (Out, error) { return f(in) }
}

func reading[Out any](f func() Out) func(context.Context, contract.None) (Out, error) {
	return func(context.Context, contract.None) (Out, error) { return f(), nil }
}

// New returns the handler of a node's API.
func New(n *node.Node, log *slog.Logger) http.Handler {
	mux := http.NewServeMux()
	for _, route := range routes(n) {
		mux.HandleFunc(route.pattern, func(w http.ResponseWriter, r *http.Request) {
			r.Body = http.MaxBytesReader(w, r.Body, route.limit)
			err := authenticate(n, r)
			if err == nil {
				err = route.serve(w, r)
			}
			if err != nil {
				fail(w, r, log, err)
			}
		})
	}
	return mux
}

func authenticate(n *node.Node, r *http.Request) error {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") || !n.Tokens.IsAdmin(token) {
		return contract.Unauthenticated.Errorf("the request has no valid token: send the header \"Authorization: Bearer TOKEN\"")
	}
	return nil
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

var statuses = map[contract.Code]int{
	contract.Invalid:         http.StatusBadRequest,
	contract.Unauthenticated: http.StatusUnauthorized,
	contract.Forbidden:       http.StatusForbidden,
	contract.NotFound:        http.StatusNotFound,
	contract.Conflict:        http.StatusConflict,
	contract.TooLarge:        http.StatusRequestEntityTooLarge,
	contract.Unavailable:     http.StatusServiceUnavailable,
	contract.Internal:        http.StatusInternalServerError,
}

func fail(w http.ResponseWriter, r *http.Request, log *slog.Logger, err error) {
	code := contract.CodeOf(err)
	switch code {
	case contract.Internal:
		log.Error("a request failed", "route", r.Pattern, "error", err)
	case contract.Unauthenticated:
		w.Header().Set("WWW-Authenticate", `Bearer realm="troth"`)
	}
	reply(w, statuses[code], contract.Error{Code: code, Message: err.Error()})
}
