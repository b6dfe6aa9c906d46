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
	// ClientCerts is set if the reverse proxy passes on the client's certificate in a header, and removes any such header
	// that the client sent itself.
	ClientCerts bool
	// SpecialCharacters lets a path hold %, #, ; and ?, for a server that decodes a path once and gives those no meaning.
	SpecialCharacters bool
	// Preflight lets a browser's CORS preflight for the route's host and path through without a grant.
	Preflight bool
	Line      int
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
	encodedSyntax = regexp.MustCompile(`(?i)%(2e|2f|5c)`)
	// Some servers drop what follows a semicolon in a segment.
	dotSegment  = regexp.MustCompile(`/\.\.?([/;]|$)`)
	hostAndPort = regexp.MustCompile(`^([a-z0-9_-]+(?:\.[a-z0-9_-]+)*|\[[0-9a-f:.]+\])\.?(?::\d+)?$`)
)

// ErrUnclear is the cause of a refusal for which a file's name or the proxy's setup may be to blame, rather than the user.
var ErrUnclear = errors.New("the request is unclear")

// unclear is an error with its own message that matches ErrUnclear.
type unclear string

func (u unclear) Error() string   { return string(u) }
func (unclear) Is(err error) bool { return err == ErrUnclear }

func encodesSyntax(path string) bool {
	return strings.Contains(path, "%") && encodedSyntax.MatchString(path)
}

// decodedPath returns the path of a request's target, unless some server could read it as leading to another folder.
func decodedPath(target string) (string, error) {
	raw, _, _ := strings.Cut(target, "?")
	path, err := url.PathUnescape(raw)
	if err == nil && strings.HasPrefix(raw, "/") && !encodesSyntax(raw) && !encodesSyntax(path) && !strings.Contains(target, "#") &&
		!strings.Contains(path, `\`) && !strings.Contains(path, "//") && (!strings.Contains(path, "/.") || !dotSegment.MatchString(path)) &&
		utf8.ValidString(path) && !strings.ContainsFunc(path, unicode.IsControl) {
		return path, nil
	}
	text := fmt.Sprintf("the path %.200q is ambiguous", raw)
	if strings.Contains(dotsAndSlashes.Replace(raw)+"/", "/../") { // no file can have that name
		return "", errors.New(text)
	}
	return "", unclear(text)
}

var dotsAndSlashes = strings.NewReplacer("%2e", ".", "%2E", ".", "%2f", "/", "%2F", "/")

// hasSpecial reports whether a decoded path holds a character to which some servers give a meaning.
func hasSpecial(path string) bool { return strings.ContainsAny(path, "%#;?") }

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

// serves reports whether the route is for a host and a decoded path.
func (r *Route) serves(host, path string) bool {
	return matches(strings.ToLower(cmp.Or(r.Host, Any)), host) && matches(r.Path, path)
}

// Route returns the first route that an HTTP request matches, and what it then asks for.
func (p *Policy) Route(host, method, target string) (*Route, Request, error) {
	path, err := decodedPath(target)
	name := hostName(strings.ToLower(host))
	if err != nil || name == "" {
		return nil, Request{}, cmp.Or(err, errors.New("the host is missing or malformed"))
	} else if method != strings.ToUpper(method) { // some servers would take it for the one in capitals
		return nil, Request{}, fmt.Errorf("the method %.20q is not in capitals", method)
	}
	for i := range p.Routes {
		r := &p.Routes[i]
		if !r.serves(name, path) || len(r.Methods) > 0 && !slices.ContainsFunc(r.Methods, func(m string) bool { return strings.ToUpper(m) == method || m == Any }) {
			continue
		} else if hasSpecial(path) && !r.SpecialCharacters {
			return nil, Request{}, unclear(fmt.Sprintf(`the path %.200q is ambiguous: it holds one of %% # ; ?, and its route does not set special_characters`, path))
		}
		return r, Request{Service: r.Service, Action: r.Action, Object: strings.ReplaceAll(cmp.Or(r.Object, "{path}"), "{path}", path)}, nil
	}
	return nil, Request{}, fmt.Errorf("the policy has no route for %.20s %.200q at %s", method, path, name)
}

// preflightMethod is the method of a CORS preflight. This package does no I/O, so it does not import net/http.
const preflightMethod = "OPTIONS"

// OpensPreflight reports whether a request is a CORS preflight that may pass without a grant.
// The route of the request that the browser is about to make decides that.
func (p *Policy) OpensPreflight(c Call, header Header) bool {
	announced := header["Access-Control-Request-Method"]
	if c.Method != preflightMethod || len(header["Origin"]) == 0 || len(announced) != 1 {
		return false
	}
	route, _, unrouted := p.Route(c.Host, announced[0], c.Target)
	implied, badHeader := p.Implies(c, header)
	return unrouted == nil && route.Preflight && badHeader == nil && len(implied) == 0
}
