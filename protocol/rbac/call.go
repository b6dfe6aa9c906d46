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

// Implies returns what else a server may do for a request, all of which must be allowed as well. That is the methods and paths that override
// the request's own, the reading, deleting and writing that a COPY or MOVE consists of, and the routes below a folder that it acts on.
func (p *Policy) Implies(c Call, header Header) ([]Call, error) {
	methods, places, err := c.overrides(header)
	if err != nil {
		return nil, err
	}
	var implied []Call
	for _, method := range methods {
		for _, place := range places {
			calls := []Call{{place.Host, method, place.Target}}
			if method == "COPY" || method == "MOVE" {
				if calls, err = calls[0].transfer(header); err != nil {
					return nil, err
				}
			}
			implied = append(implied, calls...)
			if method == "COPY" || method == "MOVE" || method == "DELETE" {
				implied = append(implied, p.routedBelow(calls)...)
			}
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

// transfer returns a COPY or MOVE together with the requests that it consists of.
// The server deletes whatever is at the destination before it writes there (RFC 4918, section 9.8.4).
func (c Call) transfer(header Header) ([]Call, error) {
	method, values := c.Method, header["Destination"]
	switch {
	case len(header["Source"]) > 0:
		return nil, unclear(fmt.Sprintf("this %s has the header Source, and troth cannot decide a third-party copy: download the file and upload it instead", method))
	case len(values) == 0:
		return nil, unclear(fmt.Sprintf("this %s came without the header Destination, which the proxy has to pass on so that it can be decided", method))
	case len(values) > 1 || strings.ContainsAny(values[0], "? \t"): // a proxy may have joined two headers with a comma and a space
		return nil, unclear(fmt.Sprintf("the Destination %.200q is ambiguous", strings.Join(values, ", ")))
	}
	calls := []Call{c, {c.Host, "GET", c.Target}}
	if method == "MOVE" {
		calls[1].Method = "DELETE"
	}
	for _, destination := range c.at(values[0]) {
		calls = append(calls, Call{destination.Host, "PUT", destination.Target}, Call{destination.Host, "DELETE", destination.Target})
	}
	return calls, nil
}

// routedBelow returns a request for each other route that begins below the path of one of the calls, since that path may be a folder.
func (p *Policy) routedBelow(calls []Call) (below []Call) {
	for _, c := range calls {
		own, _, err := p.Route(c.Host, c.Method, c.Target)
		if err != nil {
			continue // the call itself is refused
		}
		path, _ := decodedPath(c.Target) // Route has accepted it
		folder := strings.TrimSuffix(path, "/") + "/"
		starts := []string{folder}
		for i := range p.Routes {
			if start, _, _ := strings.Cut(p.Routes[i].Path, Any); strings.HasPrefix(start, folder) {
				starts = append(starts, start)
			}
		}
		for _, start := range starts {
			inner := Call{c.Host, c.Method, (&url.URL{Path: start}).EscapedPath()}
			if route, _, err := p.Route(inner.Host, inner.Method, inner.Target); err == nil && route != own {
				below = append(below, inner)
			}
		}
	}
	return below
}
