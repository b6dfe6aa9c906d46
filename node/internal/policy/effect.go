package policy

import (
	"cmp"
	"iter"
	"slices"
	"sort"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/rbac"
)

// Limits of a reply: the users that it lists, the gains and the losses of each, and the text of all those.
const maxListed, maxRightsListed, maxListedBytes = 1000, 1000, 8 << 20

// accessDiff compares what two policies allow. Users whose roles are the same,
// and whose trust lies between the same minimums, share one comparison.
type accessDiff struct {
	gains, losses *rbac.Comparison
	minimums      []float64
	differs       map[accessKey]bool
	// room is how many bytes of rights may still be listed.
	room int
}

type accessKey struct {
	old, next                 *rbac.Role
	passedBefore, passedAfter int
}

// move describes a user, or the most trusted possible guest of a domain, under the old and the new policy.
type move struct {
	name          string
	before, after rbac.Subject
}

func newAccessDiff(old, next *rbac.Policy) *accessDiff {
	d := &accessDiff{gains: rbac.Compare(old, next), losses: rbac.Compare(next, old), differs: map[accessKey]bool{}, room: maxListedBytes}
	for _, s := range slices.Concat(old.Services, next.Services) {
		d.minimums = append(d.minimums, s.MinTrust)
	}
	slices.Sort(d.minimums)
	d.minimums = slices.Compact(d.minimums)
	return d
}

func (d *accessDiff) exhausted() bool { return d.gains.Exhausted() || d.losses.Exhausted() }

// changes reports whether the new policy changes a subject's role or access. It also returns true if the comparison
// ran out of time.
func (d *accessDiff) changes(m move) bool {
	if RoleName(m.before.Role) != RoleName(m.after.Role) {
		return true
	}
	key := accessKey{m.before.Role, m.after.Role, sort.SearchFloat64s(d.minimums, m.before.Trust), sort.SearchFloat64s(d.minimums, m.after.Trust)}
	differs, known := d.differs[key]
	if !known {
		differs = d.exhausted() || hasAny(d.gains.Gains(m.before, m.after)) || hasAny(d.losses.Gains(m.after, m.before)) || d.exhausted()
		d.differs[key] = differs
	}
	return differs
}

func hasAny(rights iter.Seq[rbac.Right]) bool {
	for range rights {
		return true
	}
	return false
}

func (d *accessDiff) describe(m move) contract.UserEffect {
	effect := contract.UserEffect{Name: m.name, Role: RoleName(m.before.Role), NewRole: RoleName(m.after.Role)}
	words := func(rights iter.Seq[rbac.Right]) []string {
		texts := []string{}
		for r := range rights {
			if len(texts) == maxRightsListed || d.room <= 0 {
				effect.More = true
				break
			}
			texts = append(texts, r.String())
			d.room -= 16 + len(texts[len(texts)-1])
		}
		return texts
	}
	effect.Gains, effect.Loses = words(d.gains.Gains(m.before, m.after)), words(d.losses.Gains(m.after, m.before))
	effect.More = effect.More || d.exhausted()
	return effect
}

// effectOf lists whose role or access a policy would change.
func (p *Policy) effectOf(next *Rules) contract.PolicyEffect {
	old := p.cfg.Rulebook.Rules()
	diff := newAccessDiff(old.Policy, next.Policy)
	out := contract.PolicyEffect{Users: []contract.UserEffect{}, Guests: []contract.UserEffect{}}
	var moves []move
	for name, u := range p.cfg.Users.All() {
		if m := (move{name, old.Subject(u.Account), next.Subject(p.cfg.Users.Preview(next, name, u.Account))}); diff.changes(m) {
			moves = append(moves, m)
		}
	}
	slices.SortFunc(moves, func(a, b move) int { return cmp.Compare(a.name, b.name) })
	out.Affected, out.Estimated = len(moves), diff.exhausted()
	for _, m := range moves[:min(len(moves), maxListed)] {
		out.Users = append(out.Users, diff.describe(m))
	}
	for _, r := range p.cfg.Book().Members() {
		top := func(rules *Rules) rbac.Subject {
			if !rules.OpenTo(r.Domain, p.cfg.TrustIn(r.Domain).AsHome.Trust) {
				return rbac.Subject{Trust: 1}
			}
			return rbac.Subject{Role: rules.TopGuestRole(r.Domain), Trust: 1}
		}
		if m := (move{r.Domain, top(old), top(next)}); diff.changes(m) {
			out.Guests = append(out.Guests, diff.describe(m))
		}
	}
	return out
}
