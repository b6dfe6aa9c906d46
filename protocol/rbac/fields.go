package rbac

import (
	"maps"
	"slices"
	"strings"

	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"
)

// A field is a part of a variable that a condition names, such as user.trust.
type field struct{ variable, name string }

// fieldsIn returns the fields that a condition selects from its variables, with a dot or with a text in brackets.
func fieldsIn(condition *ast.AST) (fields []field) {
	for _, variable := range ast.MatchDescendants(ast.NavigateAST(condition), ast.KindMatcher(ast.IdentKind)) {
		parent, hasParent := variable.Parent()
		switch {
		case !hasParent || isLoopVariable(variable):
		case parent.Kind() == ast.SelectKind:
			fields = append(fields, field{variable.AsIdent(), parent.AsSelect().FieldName()})
		case parent.Kind() == ast.CallKind && parent.AsCall().FunctionName() == operators.Index:
			if name, isText := parent.AsCall().Args()[1].AsLiteral().(types.String); isText {
				fields = append(fields, field{variable.AsIdent(), string(name)})
			}
		}
	}
	return fields
}

// isLoopVariable reports whether a macro has bound the name, as in "owners.exists(user, user.id == subject.id)".
func isLoopVariable(variable ast.NavigableExpr) bool {
	child := variable
	for parent, ok := child.Parent(); ok; parent, ok = child.Parent() {
		if parent.Kind() == ast.ComprehensionKind {
			if loop := parent.AsComprehension(); loop.IterVar() == variable.AsIdent() && loop.IterRange().ID() != child.ID() {
				return true
			}
		}
		child = parent
	}
	return false
}

// unknownFields returns a fault for each condition that names a field which no request has.
func (p *Policy) unknownFields() (faults []*Fault) {
	known := inputsOf(Subject{Role: &Role{}}, Request{Object: Any})
	for _, r := range p.Roles {
		for _, perm := range r.Allow {
			for _, f := range perm.fields {
				fields, _ := known[f.variable].(inputs)
				if _, exists := fields[f.name]; !exists && len(fields) > 0 { // the fields of context are up to the request
					faults = append(faults, fault(perm.Line, "the condition names the unknown field %.80q: the fields of %s are %s",
						f.variable+"."+f.name, f.variable, strings.Join(slices.Sorted(maps.Keys(fields)), ", ")))
					break
				}
			}
		}
	}
	return faults
}

// CheckConditions returns a *Fault for the first condition that names an unknown field of user, subject, resource or action.
// Compile only warns of such a field, so that a node can always start with the policy that it has been running with.
func (p *Policy) CheckConditions() error {
	if faults := p.unknownFields(); len(faults) > 0 {
		return faults[0]
	}
	return nil
}
