package rbac

import (
	"path"
	"slices"
	"strings"

	"github.com/troth-node/troth/protocol/grant"
)

// StorageKind is the kind of a service whose objects are paths, and whose grants carry storage scopes.
const StorageKind = "storage"

// cleanPath drops the empty and the "." segments of an object that is a path. One with ".." stays as it is, to be refused.
func cleanPath(object string) string {
	if !strings.HasPrefix(object, "/") || !strings.Contains(object, "//") && !strings.Contains(object, "/.") || climbs(object) {
		return object
	}
	clean := path.Clean(object)
	if clean != "/" && (strings.HasSuffix(object, "/") || strings.HasSuffix(object, "/.")) {
		clean += "/"
	}
	return clean
}

// Object returns an object as the service reads it.
func (s *Service) Object(object string) string {
	if s.Kind == StorageKind {
		return cleanPath(object)
	}
	return object
}

// permitsPath checks a request whose object may be a path. The cleaned path must be allowed. Unless the service is a
// storage service, which reads both forms alike, the path as written must be allowed too.
func permitsPath(s *Subject, r *Request, service *Service) (Rule, *failure) {
	if clean := cleanPath(r.Object); clean != r.Object {
		other := *r
		other.Object = clean
		if rule, failed := permits(s, &other); rule != Permitted || service.Kind == StorageKind {
			return rule, failed
		}
	}
	return permits(s, r)
}

// Opened returns the prefixes of the paths that a storage scope for an object opens. Unless the service has exact
// scopes, its server is assumed to behave like XRootD 5.5, which drops a trailing slash, compares plain text, and
// does not decode percent signs.
func (s *Service) Opened(object string) []string {
	top := strings.TrimSuffix(cleanPath(object), "/")
	if top == "" || s.ExactScopes {
		return []string{top + "/"}
	}
	return slices.Compact([]string{top, grant.ScopePath(top)})
}

// permitsBelow allows a request only if one permission is sure to allow every path that its scope opens.
func permitsBelow(s *Subject, r *Request, service *Service) Rule {
	if climbs(r.Object) || r.Object != "" && !strings.HasPrefix(r.Object, "/") {
		return NoPermission
	}
	top := *r
	top.Object = path.Clean("/" + r.Object)
	for _, start := range service.Opened(r.Object) {
		if !slices.ContainsFunc(slices.Concat(s.Role.rules[r.Service], s.Role.rules[Any]), func(perm *Permission) bool {
			return perm.allowsAction(r.Action) && perm.allowsAllFrom(start) &&
				(perm.condition == nil || perm.holds(inputsOf(*s, top)) && perm.holdsForAllFrom(start, inputsOf(*s, top)))
		}) {
			return NoPermission
		}
	}
	return Permitted
}

func (perm *Permission) allowsAllFrom(start string) bool {
	return len(perm.Objects) == 0 || slices.ContainsFunc(perm.Objects, func(pattern string) bool {
		return strings.HasSuffix(pattern, Any) && matches(pattern, start)
	})
}

func (p *Policy) warnOfScopes() {
	for _, r := range p.Roles {
		for _, perm := range r.Allow {
			if s := p.services[perm.Service]; s == nil || s.Kind != StorageKind {
				continue
			}
			for _, pattern := range perm.Objects {
				if cleanPath(pattern) != pattern {
					p.Warnings = append(p.Warnings, fault(perm.Line, "the pattern %q fits no path: write %q", pattern, cleanPath(pattern)))
				} else if !strings.HasSuffix(pattern, Any) && strings.HasPrefix(pattern, "/") {
					p.Warnings = append(p.Warnings, fault(perm.Line, "the pattern %q gives no storage scope, because a scope opens everything below its path: end the pattern with *", pattern))
				}
			}
		}
	}
}

// AnyAudience is the audience that every verifier of the WLCG profile accepts.
const AnyAudience = "https://wlcg.cern.ch/jwt/v1/any"

// warnOfAudiences warns of a compute service whose tokens a storage server would accept.
// Some versions of dCache give a token without a storage scope all the rights of the mapped account.
func (p *Policy) warnOfAudiences() {
	storage := map[string]bool{AnyAudience: true}
	for _, s := range p.Services {
		if s.Kind == StorageKind {
			storage[s.Audience] = true
		}
	}
	for _, s := range p.Services {
		if s.Kind == "compute" && storage[s.Audience] {
			p.Warnings = append(p.Warnings, fault(s.Line, "storage servers accept the audience of the compute service %s, and some give its tokens full rights: give the service an audience of its own", s.Name))
		}
	}
}
