package rbac

import (
	"fmt"
	"slices"
	"strings"
)

// Request is what a user asks for.
type Request struct {
	Service, Action, Object string
	Facts                   Facts
	// Below asks for all that a storage scope for the object would open.
	Below bool
}

// Subject is who asks.
type Subject struct {
	// ID and Attrs are for conditions.
	ID    string
	Attrs map[string]string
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
	// Unmet is a permission whose condition is false or fails.
	Unmet
	TooLittleTrust
	Permitted
)

// Verdict is a decision.
type Verdict struct {
	Rule    Rule
	exempt  bool
	role    *Role
	trust   float64
	asked   Right
	service *Service
}

// Allowed reports whether the request is granted.
func (v Verdict) Allowed() bool { return v.Rule == Permitted }

// Reason names the rule and the figures.
func (v Verdict) Reason() string {
	what := v.asked.Action + " on " + v.asked.Service
	if v.asked.Object != "" {
		what += fmt.Sprintf(" for %q", v.asked.Object)
	}
	switch v.Rule {
	case NoService:
		return fmt.Sprintf("the policy has no service %q", v.asked.Service)
	case NoRole:
		return fmt.Sprintf("no role that is open to the user holds the trust %.3f", v.trust)
	case TooLittleTrust:
		return fmt.Sprintf("the trust %.3f is not above the minimum %g of the service %s", v.trust, v.service.MinTrust, v.service.Name)
	case Unmet:
		return fmt.Sprintf("the role %s may %s only on a condition, which does not hold", v.role.Name, what)
	case NoPermission:
		return fmt.Sprintf("the role %s (trust %.3f) has no permission to %s", v.role.Name, v.trust, what)
	}
	if v.exempt {
		return fmt.Sprintf("the assigned role %s may %s", v.role.Name, what)
	}
	return fmt.Sprintf("the role %s may %s, and the trust %.3f is above the minimum %g", v.role.Name, what, v.trust, v.service.MinTrust)
}

// Decide checks the role's permissions and the service's minimum trust.
func (p *Policy) Decide(s Subject, r Request) Verdict {
	v := Verdict{role: s.Role, trust: s.Trust, exempt: s.Exempt, asked: Right{Service: r.Service, Action: r.Action, Object: r.Object}, service: p.services[r.Service]}
	switch {
	case v.service == nil:
		v.Rule = NoService
	case s.Role == nil:
		v.Rule = NoRole
	case r.Below:
		v.Rule = permitsBelow(&s, &r, v.service)
	default:
		v.Rule = permitsPath(&s, &r, v.service)
	}
	if v.Rule == Permitted && !s.Exempt && s.Trust <= v.service.MinTrust {
		v.Rule = TooLittleTrust
	}
	return v
}

// permits looks at conditions last, so a permission without one costs nothing for them.
func permits(s *Subject, r *Request) Rule {
	var conditional []*Permission
	for _, rules := range [...][]*Permission{s.Role.rules[r.Service], s.Role.rules[Any]} {
		for _, perm := range rules {
			if !perm.allowsAction(r.Action) || !perm.allowsObject(r.Object) {
				continue
			} else if perm.condition == nil {
				return Permitted
			}
			conditional = append(conditional, perm)
		}
	}
	if len(conditional) == 0 {
		return NoPermission
	}
	in := inputsOf(*s, *r)
	if slices.ContainsFunc(conditional, func(perm *Permission) bool { return perm.holds(in) }) {
		return Permitted
	}
	return Unmet
}

func (perm *Permission) allowsAction(action string) bool {
	return slices.Contains(perm.Actions, action) || slices.Contains(perm.Actions, Any)
}

// allowsObject refuses a request without an object, whose grant would be good
// for all, and one that climbs out of a pattern or a condition with "..".
func (perm *Permission) allowsObject(object string) bool {
	if len(perm.Objects) == 0 || slices.Contains(perm.Objects, Any) {
		return perm.condition == nil || !climbs(object)
	}
	return object != "" && !climbs(object) && slices.ContainsFunc(perm.Objects, func(pattern string) bool { return matches(pattern, object) })
}

func climbs(object string) bool {
	return strings.Contains(object, "..") && slices.Contains(strings.FieldsFunc(object, func(r rune) bool { return r == '/' || r == '\\' }), "..")
}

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
