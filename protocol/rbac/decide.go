package rbac

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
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
	// Exempt waives the service's minimum trust. It is set in shadow mode.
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

// Verdict is the outcome of Decide. It keeps the facts of the request and no text, so that a decision does not
// allocate. Reason builds the text on demand.
type Verdict struct {
	Rule    Rule
	exempt  bool
	role    *Role
	trust   float64
	asked   Right
	service *Service
	failed  *failure
}

// Allowed reports whether the request is granted.
func (v Verdict) Allowed() bool { return v.Rule == Permitted }

// Reason says in words why the request was allowed or refused. It includes the user's role and trust.
func (v Verdict) Reason() string {
	what := v.asked.Action + " on " + v.asked.Service
	if v.asked.Object != "" {
		what += fmt.Sprintf(" for %q", v.asked.Object)
	}
	switch v.Rule {
	case NoService:
		return fmt.Sprintf("the policy has no service %q", v.asked.Service)
	case NoRole:
		return fmt.Sprintf("the user's trust of %.3f is outside the range of every role that is open to the user", v.trust)
	case TooLittleTrust:
		return fmt.Sprintf("the service %s needs trust above %g, and the user's trust is %.3f", v.service.Name, v.service.MinTrust, v.trust)
	case Unmet:
		reason := fmt.Sprintf("the role %s may %s only on a condition, which %s", v.role.Name, what, v.ConditionOutcome())
		if objects := v.objectsToName(); objects != "" {
			reason += "; or name an object (--object) that fits " + objects
		}
		return reason
	case NoPermission:
		if objects := v.objectsToName(); objects != "" {
			return fmt.Sprintf("the role %s may %s only for some objects: name one (--object) that fits %s", v.role.Name, what, objects)
		}
		return fmt.Sprintf("the role %s (trust %.3f) has no permission to %s", v.role.Name, v.trust, what)
	}
	if v.exempt {
		return fmt.Sprintf("the assigned role %s may %s", v.role.Name, what)
	}
	return fmt.Sprintf("the role %s may %s, and the trust %.3f is above the minimum %g", v.role.Name, what, v.trust, v.service.MinTrust)
}

// ConditionOutcome ends a sentence about the condition of a verdict whose rule is Unmet. It says that
// the condition does not hold, or why it cannot be evaluated. CEL's error may quote the request, so it is cut short.
func (v Verdict) ConditionOutcome() string {
	if v.failed == nil {
		return "does not hold"
	}
	outcome := fmt.Sprintf("cannot be evaluated (line %d of the policy): %.120q", v.failed.perm.Line, v.failed.cause.Error())
	if v.asked.Object == "" && slices.Contains(v.failed.perm.fields, field{"resource", "id"}) {
		outcome += "; it tests the object, and the request names none (--object)"
	}
	return outcome
}

// NeedsObject reports whether the request named no object, although the role has the action for certain objects.
func (v Verdict) NeedsObject() bool {
	return (v.Rule == NoPermission || v.Rule == Unmet) && v.role != nil && v.objectsToName() != ""
}

// maxPatternsShown bounds the patterns that a reason lists.
const maxPatternsShown = 5

// objectsToName lists the patterns for which the role has the action, if the request names no object. Otherwise it returns "".
func (v Verdict) objectsToName() string {
	if v.asked.Object != "" {
		return ""
	}
	var patterns []string
	for _, perm := range slices.Concat(v.role.rules[v.asked.Service], v.role.rules[Any]) {
		if !perm.allowsAction(v.asked.Action) || slices.Contains(perm.Objects, Any) {
			continue
		}
		for _, pattern := range perm.Objects {
			switch shown := quoteShort(pattern); {
			case slices.Contains(patterns, shown):
			case len(patterns) == maxPatternsShown:
				return strings.Join(patterns, ", ") + " or another of the role's patterns"
			default:
				patterns = append(patterns, shown)
			}
		}
	}
	return strings.Join(patterns, " or ")
}

// quoteShort quotes a pattern, and marks one that had to be cut.
func quoteShort(pattern string) string {
	const longest = 80
	if utf8.RuneCountInString(pattern) > longest {
		return fmt.Sprintf("%.*q…", longest, pattern)
	}
	return fmt.Sprintf("%q", pattern)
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
		v.Rule, v.failed = permitsPath(&s, &r, v.service)
	}
	if v.Rule == Permitted && !s.Exempt && s.Trust <= v.service.MinTrust {
		v.Rule = TooLittleTrust
	}
	return v
}

// permits checks a request against the role's permissions. It evaluates conditions last, so they cost nothing if an
// unconditional permission fits. If no condition holds, it also returns the first that could not be evaluated.
func permits(s *Subject, r *Request) (Rule, *failure) {
	var conditional []*Permission
	for _, rules := range [...][]*Permission{s.Role.rules[r.Service], s.Role.rules[Any]} {
		for _, perm := range rules {
			if !perm.allowsAction(r.Action) || !perm.allowsObject(r.Object) {
				continue
			} else if perm.condition == nil {
				return Permitted, nil
			}
			conditional = append(conditional, perm)
		}
	}
	if len(conditional) == 0 {
		return NoPermission, nil
	}
	in := inputsOf(*s, *r)
	var first *failure
	for _, perm := range conditional {
		holds, failed := perm.evaluate(in)
		if holds {
			return Permitted, nil
		}
		first = cmp.Or(first, failed)
	}
	return Unmet, first
}

func (perm *Permission) allowsAction(action string) bool {
	return slices.Contains(perm.Actions, action) || slices.Contains(perm.Actions, Any)
}

// allowsObject reports whether a permission covers an object. A permission for certain objects does not cover a
// request without one, because that grant would be valid for every object. Nor may an object escape a pattern or a
// condition with "..".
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
