package access

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/budget"
	"github.com/troth-node/troth/protocol/grant"
	"github.com/troth-node/troth/protocol/rbac"
)

// This file implements forward auth: it decides the HTTP requests that a reverse proxy asks about, and counts them
// against budgets.

// Passage is a client's HTTP request as a reverse proxy describes it.
type Passage struct {
	Host, Method, Target string
	Token                string
	Certificate          *x509.Certificate // the client's, by the proxy's word
	Header               *http.Header      // those of the client's headers that the proxy passes on, or nil
}

var errNoToken = contract.Unauthenticated.Errorf(`the request has no token: get a grant with "troth exec" or "troth grant", and send it in the header "Authorization: Bearer"`)

// Pass decides an HTTP request, and counts it against the budget of its grant's service. If it returns no error, the
// grant holds the user's present role and trust. With an error, the grant is zero unless the client is sure to be its holder.
// It is also zero for a CORS preflight that a route lets through.
func (g *Gate) Pass(in Passage) (grant.Grant, contract.Outcome, error) {
	rules, call := g.rulebook.Rules(), rbac.Call{Host: in.Host, Method: in.Method, Target: in.Target}
	var header rbac.Header
	if in.Header != nil {
		header = *in.Header
	}
	if in.Token == "" && rules.OpensPreflight(call, header) {
		return grant.Grant{}, contract.NotCounted, nil
	}
	if in.Token == "" {
		return grant.Grant{}, contract.NotCounted, errNoToken
	}
	claims, err := g.keys.verify(in.Token)
	if err != nil {
		return grant.Grant{}, contract.NotCounted, contract.Unauthenticated.Wrap(err)
	}
	route, request, unrouted := rules.Route(in.Host, in.Method, in.Target)
	shown := ""
	if route != nil && route.ClientCerts && in.Certificate != nil && g.clock.Now().Before(in.Certificate.NotAfter) {
		shown = grant.Thumbprint(in.Certificate)
	}
	if err := claims.HeldBy(shown); err != nil {
		return grant.Grant{}, contract.NotCounted, cmp.Or(contract.Forbidden.Wrap(unrouted), contract.Unauthenticated.Wrap(err))
	}
	stored := g.live.get(claims.ID)
	if stored == nil {
		var d decision
		g.decider.applyBudget(&d, rules, claims.Service, claims.Domain, claims.User)
		return claims, contract.NotCounted, contract.Forbidden.Errorf("the grant is no longer valid: %s", cmp.Or(d.barred, `ask for a new one with "troth grant", which gives the reason if it is refused`))
	}
	d, refusal := g.decideRouted(rules.Policy, claims, stored, request, unrouted)
	if refusal == nil {
		call, request, refusal = g.decideImplied(rules.Policy, claims, stored, call, header)
	}
	if refusal != nil {
		return claims, g.countRefusal(rules.Policy, claims.ID, stored, call.Target, request.Object, refusal), contract.Forbidden.Wrap(refusal)
	}
	g.decider.budgets.Count(claims.ID, stored, budget.Amounts{Requests: 1})
	claims.Role, claims.Trust = d.role, d.trust
	return claims, contract.CountedRequest, nil
}

// decideRouted decides one routed request under a grant. It asks the policy about the exact object, because the grant
// may have been given for a whole folder or for any object.
func (g *Gate) decideRouted(p *rbac.Policy, claims grant.Grant, stored *ledger.Grant, r rbac.Request, unrouted error) (d decision, refusal error) {
	if refusal = cmp.Or(unrouted, covers(p, claims, r)); refusal != nil {
		return d, refusal
	}
	r.Facts.FQANs = stored.FQANs
	if d = g.decider.request(stored, r); !d.allowed() {
		refusal = errors.New(d.reason())
	}
	return d, refusal
}

// decideImplied decides the other methods and paths that a request names, and returns the first that is refused.
func (g *Gate) decideImplied(p *rbac.Policy, claims grant.Grant, stored *ledger.Grant, call rbac.Call, header rbac.Header) (rbac.Call, rbac.Request, error) {
	implied, err := p.Implies(call, header)
	for _, c := range implied {
		_, r, unrouted := p.Route(c.Host, c.Method, c.Target)
		if _, refusal := g.decideRouted(p, claims, stored, r, unrouted); refusal != nil {
			return c, r, fmt.Errorf("this request also amounts to %.20s %.200q, and %w", c.Method, c.Target, refusal)
		}
	}
	return call, rbac.Request{}, err
}

// covers returns nil if a grant is for a request. For a storage service, a grant for a folder is also for all that lies below it.
func covers(p *rbac.Policy, claims grant.Grant, r rbac.Request) error {
	if s := p.Service(claims.Service); s != nil && s.Kind == rbac.StorageKind && rbac.Within(r.Object, claims.Object) {
		claims.Object = ""
	}
	return claims.Covers(r.Service, r.Action, r.Object)
}

// countRefusal counts a refused request against the user's budget. It does not count a refusal that clients cause by
// themselves, or one under a grant that the policy no longer allows.
func (g *Gate) countRefusal(p *rbac.Policy, id string, stored *ledger.Grant, target, object string, cause error) contract.Outcome {
	if errors.Is(cause, rbac.ErrUnclear) || p.IsRoutineTarget(stored.Service, stored.Object, target) || p.IsRoutine(stored.Service, stored.Object, object) || !g.decider.grant(stored).allowed() {
		return contract.NotCounted
	}
	g.decider.budgets.Count(id, stored, budget.Amounts{Requests: 1, Refused: 1})
	return contract.CountedRefusal
}
