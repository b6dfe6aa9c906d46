package rbac

import (
	"math"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
	"cel.dev/cel-go/interpreter"
)

// CEL reads every JSON number as a double and has no arithmetic between a double and an int, so "gpus + 1" would fail.
// This file adds one rule: where an int meets a double, the int counts as a double. All other operands keep CEL's meaning.

// arithmetic holds CEL's own implementation of each operator, except that the remainder also takes doubles.
var arithmetic = map[string]func(a, b ref.Val) ref.Val{
	operators.Add:      byTrait(traits.Adder.Add),
	operators.Subtract: byTrait(traits.Subtractor.Subtract),
	operators.Multiply: byTrait(traits.Multiplier.Multiply),
	operators.Divide:   byTrait(traits.Divider.Divide),
	operators.Modulo:   remainder,
}

// byTrait calls a method of the left operand, or fails if its type lacks the method.
func byTrait[Trait any](method func(Trait, ref.Val) ref.Val) func(a, b ref.Val) ref.Val {
	return func(a, b ref.Val) ref.Val {
		if left, ok := a.(Trait); ok {
			return method(left, b)
		}
		return types.NoSuchOverloadErr()
	}
}

func remainder(a, b ref.Val) ref.Val {
	x, isDouble := a.(types.Double)
	y, bothDouble := b.(types.Double)
	switch {
	case !isDouble || !bothDouble:
		return byTrait(traits.Modder.Modulo)(a, b)
	case y == 0:
		return types.NewErr("modulus by zero")
	}
	return types.Double(math.Mod(float64(x), float64(y)))
}

// mixedOverloads tells the type checker of the rule.
func mixedOverloads() []cel.EnvOption {
	overload := func(operator string, a, b *cel.Type) cel.EnvOption {
		return cel.Function(operator, cel.Overload(operator+a.String()+"_"+b.String(), []*cel.Type{a, b}, cel.DoubleType))
	}
	options := []cel.EnvOption{overload(operators.Modulo, cel.DoubleType, cel.DoubleType)}
	for operator := range arithmetic {
		options = append(options, overload(operator, cel.IntType, cel.DoubleType), overload(operator, cel.DoubleType, cel.IntType))
	}
	return options
}

// mixNumbers applies the rule to one step of a program. The step keeps its overload, by which CEL counts its cost.
func mixNumbers(step interpreter.InterpretableV2) (interpreter.InterpretableV2, error) {
	call, isCall := step.(interpreter.InterpretableCall)
	if !isCall || arithmetic[call.Function()] == nil {
		return step, nil
	}
	apply, divides := arithmetic[call.Function()], call.Function() == operators.Divide
	return interpreter.NewCall(call.ID(), call.Function(), call.OverloadID(), call.Args(), func(args ...ref.Val) ref.Val {
		a, b := args[0], args[1]
		if a.Type() == types.IntType && b.Type() == types.DoubleType || a.Type() == types.DoubleType && b.Type() == types.IntType {
			a, b = a.ConvertToType(types.DoubleType), b.ConvertToType(types.DoubleType)
			if divides && b == types.Double(0) { // infinity would pass a test such as "100 / gpus > 10"
				return types.NewErr("division by zero")
			}
		}
		return apply(a, b)
	}), nil
}
