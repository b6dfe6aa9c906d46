// Package contract defines the requests and replies of a node's API. The node, its HTTP handlers, the Go client and
// the commands all share these types, and their JSON form is what "--json" prints.
//
// The main types are GrantRequest and Grant for access, Feedback for ratings, User and Guest for people, View and
// Explanation for the trust in other domains, and Entry and Alert for the log. A failure is an *Error, whose Code
// programs can test. The package also holds the functions that put these values into words, such as
// Explanation.Judge, so that the commands and the web page say the same thing.
//
// Fields may be added, but are never renamed or removed. A nil number means that the value is not known. Text for
// people, such as a Reason or a Message, may change between releases and must not be parsed. In field names, a
// "dealing" is one rated use of a service. docs/api.md describes the routes.
package contract

import (
	"errors"
	"fmt"
	"net/http"
)

// Code is the kind of a failure.
type Code string

// The kinds of failure.
const (
	Invalid         Code = "invalid"
	Unauthenticated Code = "unauthenticated"
	Forbidden       Code = "forbidden"
	NotFound        Code = "not_found"
	Conflict        Code = "conflict"
	TooLarge        Code = "too_large"
	Unavailable     Code = "unavailable"
	Internal        Code = "internal"
)

// Error is a failure as the API reports it.
type Error struct {
	Code    Code   `json:"code"`
	Message string `json:"error"`
	// Retry says that the cause is an outage, so the same request may succeed later.
	Retry bool `json:"retry,omitempty"`
	// RetryAfter is set if the cause is the caller's rate limit, to the seconds that it should wait. The status is then 429.
	// The code is still Unavailable, which clients of every release take as a reason to try again.
	RetryAfter int `json:"retry_after,omitempty"`
}

func (e *Error) Error() string { return e.Message }

// Errorf returns an error of this kind.
func (c Code) Errorf(format string, args ...any) error {
	return &Error{Code: c, Message: fmt.Sprintf(format, args...)}
}

// Wrap gives an error this kind, unless it is nil or has one.
func (c Code) Wrap(err error) error {
	if _, has := errors.AsType[*Error](err); has || err == nil {
		return err
	}
	return &Error{Code: c, Message: err.Error()}
}

// CodeOf returns the kind of an error.
func CodeOf(err error) Code {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Code
	}
	return Internal
}

// None is a request or a reply without content.
type None struct{}

var statuses = map[Code]int{
	Invalid:         http.StatusBadRequest,
	Unauthenticated: http.StatusUnauthorized,
	Forbidden:       http.StatusForbidden,
	NotFound:        http.StatusNotFound,
	Conflict:        http.StatusConflict,
	TooLarge:        http.StatusRequestEntityTooLarge,
	Unavailable:     http.StatusServiceUnavailable,
	Internal:        http.StatusInternalServerError,
}

// Status returns the HTTP status that goes with the code.
func (c Code) Status() int { return statuses[c] }
