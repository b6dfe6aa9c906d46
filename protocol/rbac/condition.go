package rbac

import (
	"cmp"
	"encoding/json"
	"fmt"
	"sync"

	"cel.dev/cel-go/cel"
)

// Limits of a condition. CEL's cost counts about one for each step.
const maxConditionLength, maxConditionCost = 4096, 10_000

// Facts are what an AuthZEN request says beside its names. They stay JSON until a condition asks.
type Facts struct {
	SubjectType                        string
	Subject, Resource, Action, Context []byte
}

var conditions = sync.OnceValues(func() (*cel.Env, error) {
	options := []cel.EnvOption{cel.ParserExpressionSizeLimit(maxConditionLength), cel.CrossTypeNumericComparisons(true)}
	for _, name := range []string{"subject", "resource", "action", "context", "user"} {
		options = append(options, cel.Variable(name, cel.MapType(cel.StringType, cel.DynType)))
	}
	return cel.NewEnv(options...)
})

func (perm *Permission) compile() error {
	if perm.When == "" {
		return nil
	}
	env, err := conditions()
	if err != nil {
		return err
	}
	ast, issues := env.Compile(perm.When)
	if issues.Err() != nil {
		return fmt.Errorf("%s", issues.Errors()[0].Message)
	} else if t := ast.OutputType(); t != cel.BoolType && t != cel.DynType {
		return fmt.Errorf("it gives a %s, not true or false", t)
	}
	perm.condition, err = env.Program(ast, cel.CostLimit(maxConditionCost), cel.EvalOptions(cel.OptOptimize))
	return err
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
		"user":     inputs{"attrs": s.Attrs, "role": s.Role.Name, "trust": s.Trust},
		"resource": resource, "context": object(facts.Context),
	}
}
