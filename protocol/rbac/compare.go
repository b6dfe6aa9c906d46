package rbac

import (
	"iter"
	"maps"
	"slices"
)

// Comparison finds what subjects may do under one policy and could not under another.
// All its answers together take a bounded time. It is not safe for concurrent use.
type Comparison struct {
	from, to *Policy
	left     effort
	services []string
	pairs    map[[2]*Role]*rolePair
}

// rolePair is the part of a comparison that does not depend on trust.
type rolePair struct {
	had, has rightSet
	// newOnAny holds the rights on Any that the earlier rights on Any do not cover.
	newOnAny []Right
	// services are those on which something may be gained, in order.
	services []string
}

// Compare returns a comparison for what is gained by going from one policy to another. Swap the two for what is lost.
func Compare(from, to *Policy) *Comparison {
	return &Comparison{from: from, to: to, left: maxEffort, services: slices.Sorted(maps.Keys(to.services)), pairs: map[[2]*Role]*rolePair{}}
}

// Exhausted reports whether the comparison has run out of time. From then on its answers lack rights.
func (c *Comparison) Exhausted() bool { return c.left.spent() }

// Gains yields, by service, the rights that after has in the second policy and before lacks in the first.
func (c *Comparison) Gains(before, after Subject) iter.Seq[Right] {
	return func(yield func(Right) bool) {
		pair := c.pairOf(before.Role, after.Role)
		candidates := pair.services
		if after.Trust > before.Trust || after.Exempt && !before.Exempt { // any service may have opened
			candidates = c.services
		}
		for _, service := range candidates {
			if !c.left.spend(100) {
				return
			} else if !c.to.MayUse(after, service) {
				continue
			}
			gains := pair.has.on(service)
			if c.from.MayUse(before, service) {
				gains = slices.Values(pair.newOn(service, &c.left))
			}
			for r := range gains {
				if !yield(r) {
					return
				}
			}
		}
	}
}

func (c *Comparison) pairOf(before, after *Role) *rolePair {
	if pair, known := c.pairs[[2]*Role{before, after}]; known {
		return pair
	}
	pair := &rolePair{had: writtenRights(before, &c.left), has: writtenRights(after, &c.left)}
	c.pairs[[2]*Role{before, after}] = pair
	for _, r := range pair.has.byService[Any] {
		if !pair.had.covers(r, Any, &c.left) {
			pair.newOnAny = append(pair.newOnAny, r)
		}
	}
	for _, name := range c.services {
		if !c.left.spend(100) {
			break
		}
		if old := c.from.services[name]; old == nil || old.MinTrust > c.to.services[name].MinTrust || len(pair.newOnAny) > 0 || len(pair.newOn(name, &c.left)) > 0 {
			pair.services = append(pair.services, name)
		}
	}
	return pair
}

// newOn returns the rights that are gained on a service which was open before too.
func (pair *rolePair) newOn(service string, left *effort) (gains []Right) {
	for _, r := range pair.has.byService[service] {
		if !pair.had.covers(r, service, left) && !pair.had.covers(r, Any, left) {
			gains = append(gains, r)
		}
	}
	for _, r := range pair.newOnAny {
		if r = r.at(service); left.spendOnLookup(r) && !pair.has.has[r] && !pair.had.covers(r, service, left) {
			gains = append(gains, r)
		}
	}
	if left.spent() {
		return nil
	}
	return gains
}
