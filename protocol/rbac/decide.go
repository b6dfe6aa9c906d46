package rbac

import (
	"fmt"
	"slices"
	"strings"
)

// Request is what a user asks for.
type Request struct {
	Service, Action, Object string
}

// Subject is who asks.
type Subject struct {
	Role  *Role
	Trust float64
	// Exempt waives the service's minimum trust, as shadow mode does.
	Exempt bool
}

// Rule is the rule by which a request is decided.
type Rule uint8

// The rules. The zero Rule refuses.
const (
	NoPermission Rule = iota
	NoService
	NoRole
	TooLittleTrust
	Permitted
)

// Verdict is a decision.
type Verdict struct {
	Rule    Rule
	subject Subject
	request Request
	service *Service
}

// Allowed reports whether the request is granted.
func (v Verdict) Allowed() bool { return v.Rule == Permitted }

// Reason names the rule and the figures.
func (v Verdict) Reason() string {
	what := v.request.Action + " on " + v.request.Service
	if v.request.Object != "" {
		what += fmt.Sprintf(" for %q", v.request.Object)
	}
	switch v.Rule {
	case NoService:
		return fmt.Sprintf("the policy has no service %q", v.request.Service)
	case NoRole:
		return fmt.Sprintf("no role that is open to the user holds the trust %.3f", v.subject.Trust)
	case TooLittleTrust:
		return fmt.Sprintf("the trust %.3f is not above the minimum %g of the service %s", v.subject.Trust, v.service.MinTrust, v.service.Name)
	case NoPermission:
		return fmt.Sprintf("the role %s (trust %.3f) has no permission to %s", v.subject.Role.Name, v.subject.Trust, what)
	}
	if v.subject.Exempt {
		return fmt.Sprintf("the assigned role %s may %s", v.subject.Role.Name, what)
	}
	return fmt.Sprintf("the role %s may %s, and the trust %.3f is above the minimum %g", v.subject.Role.Name, what, v.subject.Trust, v.service.MinTrust)
}

// Decide checks the role's permissions and the service's minimum trust.
func (p *Policy) Decide(s Subject, r Request) Verdict {
	v := Verdict{subject: s, request: r, service: p.services[r.Service]}
	switch {
	case v.service == nil:
		v.Rule = NoService
	case s.Role == nil:
		v.Rule = NoRole
	case !permits(s.Role.rules[r.Service], r) && !permits(s.Role.rules[Any], r):
		v.Rule = NoPermission
	case s.Exempt || s.Trust > v.service.MinTrust:
		v.Rule = Permitted
	default:
		v.Rule = TooLittleTrust
	}
	return v
}

func permits(rules []*Permission, r Request) bool {
	for _, perm := range rules {
		if perm.allowsAction(r.Action) && perm.allowsObject(r.Object) {
			return true
		}
	}
	return false
}

func (perm *Permission) allowsAction(action string) bool {
	return slices.Contains(perm.Actions, action) || slices.Contains(perm.Actions, Any)
}

// allowsObject refuses a request without an object, whose grant would be good
// for all, and one that climbs out of a pattern with "..".
func (perm *Permission) allowsObject(object string) bool {
	if len(perm.Objects) == 0 || slices.Contains(perm.Objects, Any) {
		return true
	}
	if object == "" || strings.Contains(object, "..") && slices.Contains(strings.FieldsFunc(object, isSlash), "..") {
		return false
	}
	return slices.ContainsFunc(perm.Objects, func(pattern string) bool { return matches(pattern, object) })
}

func isSlash(r rune) bool { return r == '/' || r == '\\' }

// matches reports whether text fits a pattern in which * stands for any text.
func matches(pattern, text string) bool {
	head, pattern, wild := strings.Cut(pattern, "*")
	text, ok := strings.CutPrefix(text, head)
	if !wild {
		return ok && text == ""
	}
	for ok {
		if head, pattern, wild = strings.Cut(pattern, "*"); !wild {
			return strings.HasSuffix(text, head)
		}
		_, text, ok = strings.Cut(text, head)
	}
	return false
}
