package rbac

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Route maps the HTTP requests that a proxy shows to a service, an action and an object.
type Route struct {
	// Host and Path are patterns in which * stands for any text. No Host or no Methods match all.
	Host, Path      string
	Methods         []string
	Service, Action string
	// Object is the path if left out; {path} in it stands for the path.
	Object string
	// ClientCerts says that the proxy passes on the client's certificate, and never a client's own header for it.
	ClientCerts bool
	Line        int
}

func (p *Policy) checkRoutes() *Fault {
	for _, r := range p.Routes {
		if p.services[r.Service] == nil {
			return fault(r.Line, "the route names the unknown service %q", r.Service)
		} else if !strings.HasPrefix(r.Path, "/") {
			return fault(r.Line, "a route's path begins with /")
		}
	}
	return nil
}

var (
	// Servers differ on whether to decode these before or after they split a path.
	encodedSyntax = regexp.MustCompile(`(?i)%(2e|2f|25)`)
	hostAndPort   = regexp.MustCompile(`^([a-z0-9_-]+(?:\.[a-z0-9_-]+)*|\[[0-9a-f:.]+\])\.?(?::\d+)?$`)
)

// plainPath returns the decoded path of a request's target, unless two servers could read it differently.
func plainPath(target string) (string, error) {
	raw, _, _ := strings.Cut(target, "?")
	path, err := url.PathUnescape(raw)
	folder := path + "/"
	if err != nil || !strings.HasPrefix(raw, "/") || path != raw && encodedSyntax.MatchString(raw) || strings.Contains(target, "#") ||
		strings.ContainsAny(path, `;\?#`) || strings.Contains(path, "//") || strings.Contains(folder, "/./") || strings.Contains(folder, "/../") ||
		!utf8.ValidString(path) || strings.ContainsFunc(path, unicode.IsControl) {
		return "", fmt.Errorf("the path %.200q is ambiguous", raw)
	}
	return path, nil
}

// hostName returns the name in a Host header, or "" if that is malformed.
func hostName(host string) string {
	plain := !strings.ContainsFunc(host, func(r rune) bool { return (r < 'a' || r > 'z') && (r < '0' || r > '9') && r != '.' && r != '-' })
	if plain && !strings.Contains(host, "..") && strings.Trim(host, ".") == host { // as it mostly is, which spares the pattern
		return host
	} else if m := hostAndPort.FindStringSubmatch(host); m != nil {
		return m[1]
	}
	return ""
}

// Route returns the first route that an HTTP request matches, and what it then asks for.
func (p *Policy) Route(host, method, target string) (*Route, Request, error) {
	path, err := plainPath(target)
	name := hostName(strings.ToLower(host))
	if err != nil || name == "" {
		return nil, Request{}, cmp.Or(err, errors.New("the host is missing or malformed"))
	} else if method != strings.ToUpper(method) { // some servers would take it for the one in capitals
		return nil, Request{}, fmt.Errorf("the method %.20q is not in capitals", method)
	}
	for i, r := range p.Routes {
		if matches(strings.ToLower(cmp.Or(r.Host, Any)), name) && matches(r.Path, path) &&
			(len(r.Methods) == 0 || slices.ContainsFunc(r.Methods, func(m string) bool { return strings.ToUpper(m) == method || m == Any })) {
			return &p.Routes[i], Request{Service: r.Service, Action: r.Action, Object: strings.ReplaceAll(cmp.Or(r.Object, "{path}"), "{path}", path)}, nil
		}
	}
	return nil, Request{}, fmt.Errorf("the policy has no route for %.20s %.200q at %s", method, path, name)
}
