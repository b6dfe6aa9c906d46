package api

import (
	"context"
	"net/http"
	"reflect"
	"strings"

	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/contract"
)

// route is one operation of the API. docs/openapi.json is generated from the routes.
type route struct {
	pattern string // as http.ServeMux takes it
	summary string
	callers []contract.CallerKind
	limit   int64
	in, out reflect.Type
	serve   handler
	// watched is set if a wrong token at this route opens an alert.
	watched bool
	// free is set if a request does not count against its user's rate limit.
	free bool
}

type handler func(http.ResponseWriter, *http.Request, contract.Caller) error

// raw makes a route whose handler reads the request and writes the reply itself. Only an admin may call it.
func raw(pattern, summary string, serve handler) route {
	return route{pattern: pattern, summary: summary, callers: []contract.CallerKind{contract.AdminCaller}, limit: maxBody, in: reflect.TypeFor[contract.None](), serve: serve}
}

// operation is the form in which a route calls a method of the node.
type operation[In, Out any] func(context.Context, contract.Caller, In) (Out, error)

// handle makes a JSON route that an admin may call. A GET route takes its input from the query, and is open to
// readers too. Any other method takes its input from the body.
func handle[In, Out any](pattern, summary string, op operation[In, Out]) route {
	return handleInto(pattern, summary, op, func(*http.Request) (in In) { return in })
}

// handleInto is handle for an input that is decoded into what blank returns.
func handleInto[In, Out any](pattern, summary string, op operation[In, Out], blank func(*http.Request) In) route {
	callers := []contract.CallerKind{contract.AdminCaller}
	if strings.HasPrefix(pattern, http.MethodGet) {
		callers = append(callers, contract.ReaderCaller)
	}
	return route{
		pattern: pattern, summary: summary, callers: callers, limit: maxBody, in: reflect.TypeFor[In](), out: reflect.TypeFor[Out](),
		serve: func(w http.ResponseWriter, r *http.Request, caller contract.Caller) error {
			in := blank(r)
			if err := decode(r, &in); err != nil {
				return err
			}
			out, err := op(r.Context(), caller, in)
			if err == nil {
				reply(w, http.StatusOK, out)
			}
			return err
		},
	}
}

// also opens a route to more kinds of token.
func (r route) also(kinds ...contract.CallerKind) route {
	r.callers = append(r.callers, kinds...)
	return r
}

// forScheduler opens a route to a scheduler. A wrong token there opens an alert, because no person sees the scheduler's errors.
func (r route) forScheduler() route {
	r.watched = true
	return r.also(contract.SchedulerCaller)
}

// unlimited exempts a route from the users' rate limit.
func (r route) unlimited() route {
	r.free = true
	return r
}

// open makes a route need no token.
func (r route) open() route {
	r.callers = nil
	return r
}

func (r route) upTo(limit int64) route {
	r.limit = limit
	return r
}

// The next four functions turn simpler methods into operations. personal is for a method that takes the
// caller, waiting for one that takes a context, plain for one that takes only its input, and reading for one
// that takes nothing.

func personal[In, Out any](f func(contract.Caller, In) (Out, error)) operation[In, Out] {
	return func(_ context.Context, caller contract.Caller, in In) (Out, error) { return f(caller, in) }
}

func waiting[In, Out any](f func(context.Context, In) (Out, error)) operation[In, Out] {
	return func(ctx context.Context, _ contract.Caller, in In) (Out, error) { return f(ctx, in) }
}

func plain[In, Out any](f func(In) (Out, error)) operation[In, Out] {
	return func(_ context.Context, _ contract.Caller, in In) (Out, error) { return f(in) }
}

func reading[Out any](f func() Out) operation[contract.None, Out] {
	return plain(func(contract.None) (Out, error) { return f(), nil })
}

// A part returns one of a node's facades, such as Users, set up to name the given caller in the log.
type part[Facade any] func(contract.Caller) Facade

func partOf[Facade any](n *node.Node, pick func(*node.Node) Facade) part[Facade] {
	return func(caller contract.Caller) Facade { return pick(n.As(caller)) }
}

// acting turns a facade's method into an operation whose log entries name the caller. actingLong does the same
// for a method that takes a context.

func acting[Facade, In, Out any](of part[Facade], f func(Facade, In) (Out, error)) operation[In, Out] {
	return func(_ context.Context, caller contract.Caller, in In) (Out, error) { return f(of(caller), in) }
}

func actingLong[Facade, In, Out any](of part[Facade], f func(Facade, context.Context, In) (Out, error)) operation[In, Out] {
	return func(ctx context.Context, caller contract.Caller, in In) (Out, error) { return f(of(caller), ctx, in) }
}
