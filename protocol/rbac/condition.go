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

// Facts are what a request says beside its names. AuthZEN's stay JSON until a condition asks.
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
	return options
}

var conditions = sync.OnceValues(func() (*cel.Env, error) { return cel.NewEnv(conditionOptions()...) })

func (perm *Permission) compile() (err error) {
	if perm.When == "" {
		return nil
	}
	perm.subtree = sync.OnceValues(func() (cel.Program, error) { return compileIn(subtreeConditions, perm.When) })
	perm.condition, err = compileIn(conditions, perm.When)
	return err
}

func compileIn(environment func() (*cel.Env, error), text string) (cel.Program, error) {
	env, err := environment()
	if err != nil {
		return nil, err
	}
	ast, issues := env.Compile(text)
	if issues.Err() != nil {
		return nil, fmt.Errorf("%s", issues.Errors()[0].Message)
	} else if t := ast.OutputType(); t != cel.BoolType && t != cel.DynType {
		return nil, fmt.Errorf("it gives a %s, not true or false", t)
	}
	return env.Program(ast, cel.CostLimit(maxConditionCost), cel.EvalOptions(cel.OptOptimize))
}

// holds evaluates the condition. One that fails, for a missing field or for its cost, does not hold.
func (perm *Permission) holds(in inputs) bool {
	out, _, err := perm.condition.Eval(in)
	return err == nil && out.Value() == true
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
