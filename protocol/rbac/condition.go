package rbac

import (
	"cmp"
	"encoding/json"
	"fmt"
	"sync"

	"cel.dev/cel-go/cel"

	"github.com/troth-node/troth/protocol/wire"
)

// Limits of a condition. CEL's cost counts about one for each step.
const maxConditionLength, maxConditionCost = 4096, 10_000

// Facts are the extra attributes of a request that a condition can test. AuthZEN's properties stay unparsed JSON
// until a condition needs them.
type Facts struct {
	SubjectType                        string
	Subject, Resource, Action, Context []byte
	// FQANs are the VOMS attributes with which the user has signed in.
	FQANs wire.List
}

func conditionOptions() []cel.EnvOption {
	options := []cel.EnvOption{cel.ParserExpressionSizeLimit(maxConditionLength), cel.CrossTypeNumericComparisons(true)}
	for _, name := range []string{"subject", "resource", "action", "context", "user"} {
		options = append(options, cel.Variable(name, cel.MapType(cel.StringType, cel.DynType)))
	}
	return append(options, mixedOverloads()...)
}

var conditions = sync.OnceValues(func() (*cel.Env, error) { return cel.NewEnv(conditionOptions()...) })

func (perm *Permission) compile() (err error) {
	if perm.When == "" {
		return nil
	}
	perm.subtree = sync.OnceValues(func() (cel.Program, error) {
		program, _, err := compileIn(subtreeConditions, perm.When)
		return program, err
	})
	perm.condition, perm.fields, err = compileIn(conditions, perm.When)
	return err
}

func compileIn(environment func() (*cel.Env, error), text string) (cel.Program, []field, error) {
	env, err := environment()
	if err != nil {
		return nil, nil, err
	}
	ast, issues := env.Compile(text)
	if issues.Err() != nil {
		return nil, nil, fmt.Errorf("%s", issues.Errors()[0].Message)
	} else if t := ast.OutputType(); t != cel.BoolType && t != cel.DynType {
		return nil, nil, fmt.Errorf("it gives a %s, not true or false", t)
	}
	program, err := env.Program(ast, cel.CostLimit(maxConditionCost), cel.EvalOptions(cel.OptOptimize), cel.CustomDecoratorV2(mixNumbers))
	return program, fieldsIn(ast.NativeRep()), err
}

// A failure is a condition that gave neither true nor false, for example for a missing field or for its cost.
type failure struct {
	perm  *Permission
	cause error
}

// evaluate reports whether the condition holds. One that fails does not hold.
func (perm *Permission) evaluate(in inputs) (bool, *failure) {
	out, _, err := perm.condition.Eval(in)
	if err != nil {
		return false, &failure{perm, err}
	}
	holds, isBool := out.Value().(bool)
	if !isBool {
		return false, &failure{perm, fmt.Errorf("it gives a %s, not true or false", out.Type().TypeName())}
	}
	return holds, nil
}

func (perm *Permission) holds(in inputs) bool {
	holds, _ := perm.evaluate(in)
	return holds
}

// inputs are JSON values, which is all that CEL is given.
type inputs = map[string]any

func inputsOf(s Subject, r Request) inputs {
	object := func(text []byte) inputs {
		fields := inputs{}
		_ = json.Unmarshal(text, &fields) // what is absent or no object has no fields
		return fields
	}
	facts := r.Facts
	resource := inputs{"type": r.Service, "properties": object(facts.Resource)}
	if r.Object != "" { // a grant for any object must not pass a test of the object
		resource["id"] = r.Object
	}
	return inputs{
		"subject":  inputs{"type": cmp.Or(facts.SubjectType, "user"), "id": s.ID, "properties": object(facts.Subject)},
		"action":   inputs{"name": r.Action, "properties": object(facts.Action)},
		"user":     inputs{"attrs": s.Attrs, "role": s.Role.Name, "trust": s.Trust, "fqans": facts.FQANs.Names()},
		"resource": resource, "context": object(facts.Context),
	}
}
