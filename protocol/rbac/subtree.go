package rbac

import (
	"strings"
	"sync"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
)

// This file evaluates a condition for all paths with one beginning at once. resource.id is then an error, which CEL passes
// on unless the result does not depend on it, as in "true || error". So a result of true holds for every such path.

// startField holds the beginning, beside resource.id.
const startField = "@start"

// A pathTest says what a test of resource.id against some text gives for all paths with one beginning, if they all give the same.
type pathTest func(start, text string) (result, same bool)

var pathTests = map[string]pathTest{
	"startsWith": func(start, text string) (bool, bool) {
		return strings.HasPrefix(start, text), start == text || !strings.HasPrefix(text, start)
	},
	"contains":          func(start, text string) (bool, bool) { return true, strings.Contains(start, text) },
	operators.Equals:    func(start, text string) (bool, bool) { return false, !strings.HasPrefix(text, start) },
	operators.NotEquals: func(start, text string) (bool, bool) { return true, !strings.HasPrefix(text, start) },
}

func dependsOnPath() ref.Val { return types.NewErr("the result depends on the rest of the path") }

// subtreeConditions reads conditions with those tests in place of the usual ones.
var subtreeConditions = sync.OnceValues(func() (*cel.Env, error) {
	options := conditionOptions()
	for name, test := range pathTests {
		function := "@all." + name
		macro := cel.ReceiverMacro(name, 1, func(f cel.MacroExprFactory, target ast.Expr, args []ast.Expr) (ast.Expr, *cel.Error) {
			return testOfStart(f, function, target, args[0]), nil
		})
		if name == operators.Equals || name == operators.NotEquals {
			macro = cel.GlobalMacro(name, 2, func(f cel.MacroExprFactory, _ ast.Expr, args []ast.Expr) (ast.Expr, *cel.Error) {
				return testOfStart(f, function, args[0], args[1]), nil
			})
		}
		options = append(options, cel.Macros(macro), cel.Function(function,
			cel.Overload(function, []*cel.Type{cel.StringType, cel.DynType}, cel.BoolType, cel.BinaryBinding(test.apply))))
	}
	return cel.NewEnv(options...)
})

// testOfStart returns the call that stands for a test of resource.id, or nil for a test of anything else.
func testOfStart(f cel.MacroExprFactory, function string, tested, text ast.Expr) ast.Expr {
	if tested.Kind() != ast.SelectKind {
		return nil
	}
	field := tested.AsSelect()
	if field.FieldName() != "id" || field.IsTestOnly() || field.Operand().AsIdent() != "resource" {
		return nil
	}
	return f.NewCall(function, f.NewSelect(field.Operand(), startField), text)
}

func (test pathTest) apply(start, text ref.Val) ref.Val {
	s, isText := start.(types.String)
	if t, ok := text.(types.String); ok && isText {
		if result, same := test(string(s), string(t)); same {
			return types.Bool(result)
		}
	}
	return dependsOnPath()
}

// holdsForAllFrom reports whether the condition is sure to hold for every path that begins with start.
func (perm *Permission) holdsForAllFrom(start string, in inputs) bool {
	program, err := perm.subtree()
	if err != nil {
		return false
	}
	resource := in["resource"].(inputs)
	resource["id"], resource[startField] = dependsOnPath(), start
	out, _, err := program.Eval(in)
	return err == nil && out.Value() == true
}
