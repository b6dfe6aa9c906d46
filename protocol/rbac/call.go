package rbac

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
)

// This file finds the other methods and paths that an HTTP request may make a server act on.

// Call is one method on one target at one host.
type Call struct{ Host, Method, Target string }

// Header holds an HTTP request's headers by their canonical names, as an http.Header does.
type Header = map[string][]string

// maxNamed bounds the methods, and the targets, that one request may name.
const maxNamed = 4

// Implies returns what else a server may do for a request, which has to be allowed as well:
// the methods and paths that override its own, and the write to the destination of a MOVE or COPY.
func (c Call) Implies(header Header) ([]Call, error) {
	methods, places, err := c.overrides(header)
	if err != nil {
		return nil, err
	}
	var implied []Call
	for _, method := range methods {
		for _, place := range places {
			implied = append(implied, Call{place.Host, method, place.Target})
			if method == "COPY" && len(header["Source"]) > 0 { // a third-party copy pulls a file into the target
				implied = append(implied, Call{place.Host, "PUT", place.Target})
			}
		}
		if method == "MOVE" || method == "COPY" {
			writes, err := c.destination(method, header["Destination"])
			if err != nil {
				return nil, err
			}
			implied = append(implied, writes...)
		}
	}
	return slices.DeleteFunc(implied, func(other Call) bool { return other == c }), nil
}

// overrides returns the request's own method and place, followed by those that web frameworks let a client name instead.
func (c Call) overrides(header Header) (methods []string, places []Call, err error) {
	methods, places = append(queryMethods(c.Target), c.Method), []Call{c}
	for name, values := range header {
		if name == "" || name[0] != 'X' {
			continue
		}
		is := func(names ...string) bool { // CGI makes no difference between - and _
			return slices.ContainsFunc(names, func(n string) bool {
				return len(n) == len(name) && strings.EqualFold(n, strings.ReplaceAll(name, "_", "-"))
			})
		}
		if is("X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override") {
			methods = append(methods, values...)
		} else if is("X-Original-URL", "X-Rewrite-URL") {
			for _, value := range values {
				places = append(places, c.at(value)...)
			}
		}
	}
	if len(methods) > maxNamed || len(places) > maxNamed {
		return nil, nil, fmt.Errorf("the request names more than %d methods or paths", maxNamed)
	}
	for i, method := range methods {
		if methods[i] = strings.ToUpper(strings.TrimSpace(method)); strings.ContainsAny(methods[i], ", \t") {
			return nil, nil, fmt.Errorf("%.40q is not one method", method)
		}
	}
	return slices.DeleteFunc(methods, func(m string) bool { return m == "" }), places, nil
}

// queryMethods returns the values of the query parameter _method, with which an HTML form asks for a PUT or DELETE.
// It also returns those of .method, because PHP turns the dot into an underscore.
func queryMethods(target string) (methods []string) {
	_, query, _ := strings.Cut(target, "?")
	for pair := range strings.FieldsFuncSeq(query, func(r rune) bool { return r == '&' || r == ';' }) {
		name, value, _ := strings.Cut(pair, "=")
		if name, _ = url.QueryUnescape(name); strings.HasSuffix(name, "method") && slices.Contains([]string{"_method", ".method"}, strings.TrimLeft(name, " ")) {
			value, _ = url.QueryUnescape(value)
			methods = append(methods, value)
		}
	}
	return methods
}

// at returns the calls that a path or a URL may lead to. Some servers ignore the host in a URL and others use it, so
// a URL gives both possibilities.
func (c Call) at(reference string) []Call {
	for _, scheme := range []string{"http://", "https://"} {
		if len(reference) > len(scheme) && strings.EqualFold(reference[:len(scheme)], scheme) {
			host, path, _ := strings.Cut(reference[len(scheme):], "/")
			return slices.Compact([]Call{{c.Host, c.Method, "/" + path}, {host, c.Method, "/" + path}})
		}
	}
	return []Call{{c.Host, c.Method, reference}}
}

// destination returns the write that a MOVE or COPY asks for.
func (c Call) destination(method string, values []string) ([]Call, error) {
	switch {
	case len(values) == 0:
		return nil, unclear(fmt.Sprintf("this %s came without the header Destination, which the proxy has to pass on so that it can be decided", method))
	case len(values) > 1 || strings.ContainsAny(values[0], "? \t"): // a proxy may have joined two headers with a comma and a space
		return nil, unclear(fmt.Sprintf("the Destination %.200q is ambiguous", strings.Join(values, ", ")))
	}
	c.Method = "PUT"
	return c.at(values[0]), nil
}
