package trust

// Usage is what one use of a service consumed, or what it was allowed to consume. A zero amount means "not
// reported" in the first case, and "unlimited" in the second.
type Usage struct {
	Seconds, Resource, Garbage float64
}

// Satisfaction names a way to score usage.
type Satisfaction string

const (
	// Headroom is eq. 1.1 as printed: the share of the allowance that was left unused.
	Headroom Satisfaction = "headroom"
	// Allowance gives 1 to any use within the allowance, and takes off the excess as a share of it.
	Allowance Satisfaction = "allowance"
)

// leastFactor is the floor of each factor of eq. 1.1.
const leastFactor = 0.01

// Score returns the rating for a use, from 0 to 1. It applies eq. 1.1 without the paper's factor "other".
func (s Satisfaction) Score(used, allowed Usage) float64 {
	return s.factor(used.Resource, allowed.Resource) * s.factor(used.Garbage, allowed.Garbage) * s.factor(used.Seconds, allowed.Seconds)
}

func (s Satisfaction) factor(used, allowed float64) float64 {
	if allowed <= 0 {
		return 1
	}
	left := (allowed - used) / allowed
	if s == Allowance {
		left++
	}
	return min(1, max(leastFactor, left))
}
