package rbac

import (
	"errors"
	"slices"
	"strings"
)

// unaskedPaths are those that browsers, crawlers and WebDAV clients fetch without being asked to.
var unaskedPaths = []string{"/", "/favicon.ico", "/robots.txt", "/apple-touch-icon.png", "/apple-touch-icon-precomposed.png", "/.well-known/appspecific/com.chrome.devtools.json"}

// IsRoutine reports whether ordinary clients ask for a path by themselves, so that its refusal says nothing about the user.
// Those are a few fixed paths, and the folders above the grant's object. For a grant that names
// no object, they are the folders above any object that the policy names for the service.
func (p *Policy) IsRoutine(service, granted, path string) bool {
	switch {
	case !strings.HasPrefix(path, "/"):
		return false
	case slices.Contains(unaskedPaths, path):
		return true
	case granted != "":
		return Within(granted, path)
	}
	for i := range p.Roles {
		for _, perm := range p.Roles[i].Allow {
			if (perm.Service == service || perm.Service == Any) && slices.ContainsFunc(perm.Objects, func(pattern string) bool { return Within(pattern, path) }) {
				return true
			}
		}
	}
	return false
}

// Within reports whether a path is a folder or lies below it, by whole segments. A path that climbs with ".." never does.
func Within(path, folder string) bool {
	rest, found := strings.CutPrefix(path, strings.TrimSuffix(folder, "/"))
	return found && strings.HasPrefix(folder, "/") && (rest == "" || rest[0] == '/') && !climbs(path)
}

// IsRoutineTarget is IsRoutine for the target of an HTTP request. A path that is refused as ambiguous is routine too, because anyone who
// shares a folder could give its files such names and wait for a colleague to copy them. Only a ".." segment is not, since no file can have that name.
func (p *Policy) IsRoutineTarget(service, granted, target string) bool {
	path, err := decodedPath(target)
	if err != nil {
		return errors.Is(err, ErrUnclear)
	}
	return hasSpecial(path) || p.IsRoutine(service, granted, path)
}
