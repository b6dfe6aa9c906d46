package node

import (
	"context"
	"crypto/x509"
	"net/http"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/access"
	"github.com/troth-node/troth/node/internal/ratings"
	"github.com/troth-node/troth/node/internal/retraction"
	"github.com/troth-node/troth/protocol/grant"
	"github.com/troth-node/troth/protocol/rbac"
)

// Grants gives grants and says whether they stand.
type Grants struct {
	Keys   *GrantKeys
	grants *access.Grants
}

// Request decides a user's request, here or at the service's host. A grant is on disk when it returns.
func (g *Grants) Request(ctx context.Context, caller contract.Caller, r contract.GrantRequest) (contract.Grant, error) {
	return g.grants.Request(ctx, caller, r)
}

// Renew decides a grant anew for the holder of its credential, and gives a new token for it.
func (g *Grants) Renew(ctx context.Context, r contract.Renewal) (contract.Grant, error) {
	return g.grants.Renew(ctx, r)
}

// Check says whether a grant still stands.
func (g *Grants) Check(caller contract.Caller, q contract.GrantCheck) (contract.GrantState, error) {
	return g.grants.Check(caller, q)
}

// Revoke ends a grant, at the word of the operator or of one of its parties. It can still be rated.
func (g *Grants) Revoke(caller contract.Caller, which contract.ByID) (contract.GrantState, error) {
	return g.grants.Revoke(caller, which)
}

// GrantKeys publishes the keys that verify grants.
type GrantKeys struct {
	keys *access.Keys
}

// Public returns the keys that verify grants, the one that signs first.
func (g *GrantKeys) Public() jose.JSONWebKeySet { return g.keys.Public() }

// Issuer returns the URL that grants name as their issuer.
func (g *GrantKeys) Issuer() string { return g.keys.Issuer() }

// Certificate returns the key that signs, as a self-signed certificate in DER form.
func (g *GrantKeys) Certificate() ([]byte, error) { return g.keys.Certificate() }

// Certificates returns the published keys in that form, the one that signs first.
func (g *GrantKeys) Certificates() ([][]byte, error) { return g.keys.Certificates() }

// CacheLife returns how long verifiers are asked to keep the published keys.
func (g *GrantKeys) CacheLife() time.Duration { return access.KeyCacheLife }

// Feedback takes the ratings of grants: one from each party, counted once.
type Feedback struct {
	by        ledger.Actor
	feedback  *ratings.Ratings
	retractor *retraction.Retractor
}

// Rate takes a rating from one of this domain's users or services.
func (f *Feedback) Rate(caller contract.Caller, in contract.Feedback) (contract.Rated, error) {
	return f.feedback.Rate(caller, in)
}

// Report counts an incident against a user or a guest.
func (f *Feedback) Report(ctx context.Context, caller contract.Caller, in contract.Incident) (contract.Reported, error) {
	return f.feedback.Report(ctx, caller, in)
}

// Retract takes ratings back, or says what that would do. All that they have moved becomes what it would have been without them.
func (f *Feedback) Retract(ctx context.Context, r contract.Retraction) (contract.Retracted, error) {
	return f.retractor.Retract(ctx, f.by, r)
}

// Gate answers those who enforce decisions: applications and proxies. It decides from memory.
type Gate struct {
	gate *access.Gate
}

// Evaluate decides the request of one of this domain's users. It returns why it is refused, or "".
func (g *Gate) Evaluate(user string, r rbac.Request) (refusal string) {
	return g.gate.Evaluate(user, r)
}

// Users returns the names of this domain's users, in no order.
func (g *Gate) Users() []string { return g.gate.Users() }

// Objects returns the objects and patterns that the policy names for a service, with repeats.
func (g *Gate) Objects(service string) []string { return g.gate.Objects(service) }

// Actions returns the actions that the policy names for a service, with repeats.
func (g *Gate) Actions(service string) []string { return g.gate.Actions(service) }

// Admit decides whether a scheduler may queue a job. For a refusal it also reads the log, to say how it came about.
func (g *Gate) Admit(s contract.Submission) (contract.Admission, error) { return g.gate.Admit(s) }

// Pass returns the grant that lets an HTTP request through, with the user's present role and trust.
// The request is counted against the budget of the grant's service.
func (g *Gate) Pass(in Passage) (grant.Grant, error) {
	claims, _, err := g.PassCounted(in)
	return claims, err
}

// PassCounted is Pass that also says how the request was counted. With an error, the grant is zero unless the client is sure to be its holder.
func (g *Gate) PassCounted(in Passage) (grant.Grant, contract.Outcome, error) {
	return g.gate.Pass(access.Passage(in))
}

// Passage is an HTTP request as a proxy shows it.
type Passage struct {
	Host, Method, Target string
	Token                string
	Certificate          *x509.Certificate // the client's, by the proxy's word
	// Header holds the client's own headers, in which a request may name a second path or method. A MOVE or COPY is refused without them.
	Header *http.Header
}
