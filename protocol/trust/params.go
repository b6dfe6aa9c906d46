package trust

import (
	"fmt"
	"time"
)

// Profile names a set of equations.
type Profile string

const (
	// Paper is the equations as printed.
	Paper Profile = "paper"
	// Guarded is the paper's equations with a Guard added wherever they can be abused or are unfair.
	Guarded Profile = "guarded"
)

// Epochs is the number of steps in which the window slides.
const Epochs = 100

// DefaultGrace is the Grace of the default settings.
const DefaultGrace = 15 * time.Minute

// MaxWeight bounds the weight of a dealing under any settings.
const MaxWeight = 1000

// Params are the settings of the model.
type Params struct {
	Profile Profile
	// Window is τ, the time for which a dealing or a vector counts.
	Window time.Duration
	// Threshold is H of eq. 5: with that many dealings, own experience decides alone.
	Threshold int
	// AngleScale multiplies the angle of definition 4.
	AngleScale float64
	// Rho is ρ of eq. 8, the share of the stored credibility that is kept.
	Rho float64
	// Stranger is the trust in a domain of which nothing is known.
	Stranger float64
	// Satisfaction is the form of eq. 1.1, which turns measured usage into a score.
	Satisfaction Satisfaction
	// Grace is how long a scheduler may take to end a job whose time is up, without that counting against the user.
	Grace time.Duration
	// Weights bounds the weight of a service.
	Weights Bounds
	// Without is a set of guards to turn off, so that a simulation can measure their effect.
	Without Guard
}

// Bounds is a closed range. For the weights of services, Min and Max are the paper's w_min and w_max.
type Bounds struct{ Min, Max float64 }

// Clamp returns the weight within the bounds that is nearest to w.
func (b Bounds) Clamp(w float64) float64 { return min(max(w, b.Min), b.Max) }

// Holds reports whether w lies within the bounds. NaN does not.
func (b Bounds) Holds(w float64) bool { return w >= b.Min && w <= b.Max }

// Validate refuses bounds that are reversed, not positive or above MaxWeight.
func (b Bounds) Validate() error {
	if b.Min >= 0.001 && b.Min <= b.Max && b.Max <= MaxWeight {
		return nil
	}
	return fmt.Errorf("the weights cannot range from %g to %g: both must be from 0.001 to %d, and the lowest must not exceed the highest", b.Min, b.Max, MaxWeight)
}

// Defaults returns the default settings of a profile.
func Defaults(profile Profile) Params {
	p := Params{
		Profile:      profile,
		Window:       30 * 24 * time.Hour,
		Threshold:    50,
		AngleScale:   0.5,
		Rho:          0.5,
		Stranger:     0.5,
		Satisfaction: Headroom,
		Grace:        DefaultGrace,
		Weights:      Bounds{Min: 1, Max: 5},
	}
	if profile == Guarded {
		p.AngleScale, p.Satisfaction = 1, Allowance
	}
	return p
}

// Validate refuses settings outside their ranges.
func (p Params) Validate() error {
	switch {
	case p.Profile != Paper && p.Profile != Guarded:
		return fmt.Errorf("unknown profile %q", p.Profile)
	case p.Satisfaction != Headroom && p.Satisfaction != Allowance:
		return fmt.Errorf("unknown satisfaction %q", p.Satisfaction)
	case p.Window < time.Second:
		return fmt.Errorf("window %s is shorter than a second", p.Window)
	case p.Threshold < 1:
		return fmt.Errorf("threshold %d is below 1", p.Threshold)
	case !InUnit(p.AngleScale):
		return fmt.Errorf("angle scale %g is outside [0, 1]", p.AngleScale)
	case !InUnit(p.Rho):
		return fmt.Errorf("rho %g is outside [0, 1]", p.Rho)
	case !InUnit(p.Stranger):
		return fmt.Errorf("stranger's trust %g is outside [0, 1]", p.Stranger)
	}
	return p.Weights.Validate()
}

// InUnit reports whether x lies in [0, 1]. NaN does not.
func InUnit(x float64) bool { return x >= 0 && x <= 1 }

// Epoch is the unit of time in which ratings age. It counts steps of τ/100 since 1970. With the default
// window of 30 days, an epoch lasts about 7 hours.
type Epoch int64

// Step returns the length of an epoch.
func (p Params) Step() time.Duration { return (p.Window / Epochs).Truncate(time.Millisecond) }

// Epoch returns the epoch that holds t.
func (p Params) Epoch(t time.Time) Epoch { return Epoch(t.UnixMilli() / p.Step().Milliseconds()) }

// Start returns the first instant of an epoch.
func (p Params) Start(e Epoch) time.Time { return time.UnixMilli(int64(e) * p.Step().Milliseconds()) }

// Expired reports whether a dealing of epoch e has left the window by now. A
// dealing counts for at least τ and at most one epoch longer.
func (e Epoch) Expired(now Epoch) bool { return e < now-Epochs }
