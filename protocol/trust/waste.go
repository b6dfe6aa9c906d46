package trust

import "time"

// Resource is something that a job holds, and can leave idle.
type Resource int

// The resources.
const (
	CPU Resource = iota
	RAM
	GPU
	resources
)

// Amounts holds a figure for each Resource.
type Amounts [resources]float64

// inCores is how many cores one unit of each resource counts as, to compare sizes: a core, a GiB and a GPU.
var inCores = Amounts{CPU: 1, RAM: 0.25, GPU: 16}

// WasteRule is how a service judges what its jobs leave idle. Sizes are in core-hours.
type WasteRule struct {
	// Least is the minimum efficiency for each resource. A resource with 0 has no minimum.
	Least Amounts
	// IdleCoreHours is what a user may leave idle within Per. Grace is how long a warned user has to fix their
	// jobs. See Line and Period for the defaults.
	IdleCoreHours float64
	Per, Grace    time.Duration
	// Shadow says that the site is in shadow mode. A user who is warned then is warned again when it ends, with a new grace period.
	Shadow bool
	// Small and Short are used only by Judge.
	Small float64
	Short time.Duration
	// Tolerated sets the budget of a service without IdleCoreHours, which is twice this figure.
	Tolerated float64
}

// DefaultWasteRule returns the rule that judges nothing, with the sizes that apply once an efficiency is set.
func DefaultWasteRule() WasteRule {
	return WasteRule{Small: 10, Short: 15 * time.Minute, Tolerated: 500}
}

// The rest of this file is an older rule for waste, which the rule in idle.go has replaced. It remains for
// the records that were stored under it, until they have faded, and for the programs that call it.

// Holdings sums jobs under the older rule for waste. Held is how much of each resource the jobs have held,
// in multiples of WasteRule.Tolerated. Justified is how much their use would justify at the minimum
// efficiency. It is a value, and its tags are the stored format.
type Holdings struct {
	Held      Amounts `cbor:"1,keyasint"`
	Justified Amounts `cbor:"2,keyasint"`
}

// The size of one inefficient job counts in full up to slip, and only at the rate beyondSlip above that, so
// that a single mistake must be vast to cost a role.
const slip, beyondSlip = 0.5, 0.125

// Judge applies the older rule for waste to a job that held some cores, GiB and GPUs for a time, and used
// some of them. The caller must give a resource that was not measured as not held.
func (w WasteRule) Judge(held, used Amounts, span time.Duration) (h Holdings) {
	for r, least := range w.Least {
		if least == 0 || held[r] == 0 {
			continue
		}
		size, met := held[r]*inCores[r]*span.Hours(), min(1, used[r]/held[r])/least
		counted := size / w.Tolerated
		if met < 1 && (size < w.Small || span < w.Short) {
			continue
		} else if met < 1 && counted > slip {
			counted = slip + (counted-slip)*beyondSlip
		}
		h.Held[r], h.Justified[r] = counted, met*counted
	}
	return h
}

// Factor returns the fourth factor of eq. 1.1, and the resource that determines it. The factor is 1 at or
// above the minimum efficiency. Below that it is (1 + held·met³) / (1 + held), where met is the share of
// the holdings that is justified.
func (h Holdings) Factor() (factor float64, worst Resource) {
	factor = 1
	for r, held := range h.Held {
		if h.Justified[r] < held {
			met := h.Justified[r] / held
			if f := (1 + held*met*met*met) / (1 + held); f < factor {
				factor, worst = f, Resource(r)
			}
		}
	}
	return max(leastFactor, factor), worst
}

// with returns the holdings with a share of some more.
func (h Holdings) with(more Holdings, share float64) Holdings {
	for r := range h.Held {
		h.Held[r] += share * more.Held[r]
		h.Justified[r] += share * more.Justified[r]
	}
	return h
}

// maxIdle bounds the inefficient holdings that are carried into a new epoch, so that a user can recover
// from any amount of waste.
const maxIdle = 4

func (h Holdings) faded(share float64) Holdings {
	for r, held := range h.Held {
		left := share
		if h.Justified[r] < held {
			left *= min(1, maxIdle/held)
		}
		if held*left < 1e-6 {
			left = 0
		}
		h.Held[r], h.Justified[r] = held*left, h.Justified[r]*left
	}
	return h
}

func (r Resource) String() string {
	return [resources]string{CPU: "CPU time", RAM: "memory", GPU: "GPU time"}[r]
}
