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

// Grants issues, renews, checks and revokes grants. A grant is a signed, short-lived permission for one user
// to use one service.
type Grants struct {
	Keys   *GrantKeys
	grants *access.Grants
}

// Request decides a user's request for a grant, and asks the host if the service belongs to another domain. A
// refusal is not an error: the result then has Allowed set to false, and gives the Reason. A grant is on disk
// before Request returns.
func (g *Grants) Request(ctx context.Context, caller contract.Caller, r contract.GrantRequest) (contract.Grant, error) {
	return g.grants.Request(ctx, caller, r)
}

// Renew decides a grant again for the holder of its renewal credential, and issues a new token for it.
func (g *Grants) Renew(ctx context.Context, r contract.Renewal) (contract.Grant, error) {
	return g.grants.Renew(ctx, r)
}

// Check reports whether a grant is still valid.
func (g *Grants) Check(caller contract.Caller, q contract.GrantCheck) (contract.GrantState, error) {
	return g.grants.Check(caller, q)
}

// Revoke revokes a grant at the request of the operator, the grant's user or its service. A revoked grant can
// still be rated.
func (g *Grants) Revoke(caller contract.Caller, which contract.ByID) (contract.GrantState, error) {
	return g.grants.Revoke(caller, which)
}

// GrantKeys publishes the keys that verify grants.
type GrantKeys struct {
	keys *access.Keys
}

// Public returns the keys that verify grants. The key that currently signs comes first.
func (g *GrantKeys) Public() jose.JSONWebKeySet { return g.keys.Public() }

// Issuer returns the URL that grants name as their issuer.
func (g *GrantKeys) Issuer() string { return g.keys.Issuer() }

// Certificate returns the key that signs, as a self-signed certificate in DER form.
func (g *GrantKeys) Certificate() ([]byte, error) { return g.keys.Certificate() }

// Certificates returns all the published keys as self-signed certificates in DER form. The key that currently
// signs comes first.
func (g *GrantKeys) Certificates() ([][]byte, error) { return g.keys.Certificates() }

// CacheLife returns how long verifiers are asked to keep the published keys.
func (g *GrantKeys) CacheLife() time.Duration { return access.KeyCacheLife }

// Feedback records ratings, which are what moves trust. The user and the service may each rate a grant once.
type Feedback struct {
	by        ledger.Actor
	feedback  *ratings.Ratings
	retractor *retraction.Retractor
}

// Rate records a rating of a grant from one of this domain's users or services.
func (f *Feedback) Rate(caller contract.Caller, in contract.Feedback) (contract.Rated, error) {
	return f.feedback.Rate(caller, in)
}

// Report counts an incident against a user or a guest.
func (f *Feedback) Report(ctx context.Context, caller contract.Caller, in contract.Incident) (contract.Reported, error) {
	return f.feedback.Report(ctx, caller, in)
}

// Retract withdraws ratings or, in a dry run, reports what withdrawing them would change. Everything that the
// ratings affected is recomputed as if they had never been given.
func (f *Feedback) Retract(ctx context.Context, r contract.Retraction) (contract.Retracted, error) {
	return f.retractor.Retract(ctx, f.by, r)
}

// Gate makes access decisions for the software that enforces them: applications, reverse proxies and
// schedulers. It decides from memory, without waiting for the disk or the network.
type Gate struct {
	gate *access.Gate
}

// Evaluate decides a request by one of this domain's users. It returns the reason for a refusal, or "" if the
// request is allowed.
func (g *Gate) Evaluate(user string, r rbac.Request) (refusal string) {
	return g.gate.Evaluate(user, r)
}

// Users returns the names of this domain's users, in no order.
func (g *Gate) Users() []string { return g.gate.Users() }

// Objects returns the objects and patterns that the policy names for a service, with repeats.
func (g *Gate) Objects(service string) []string { return g.gate.Objects(service) }

// Actions returns the actions that the policy names for a service, with repeats.
func (g *Gate) Actions(service string) []string { return g.gate.Actions(service) }

// Admit decides whether a scheduler may queue a job. For a refusal it also reads the log, to explain what led
// to it.
func (g *Gate) Admit(s contract.Submission) (contract.Admission, error) { return g.gate.Admit(s) }

// Pass returns the grant that lets an HTTP request through, with the user's present role and trust.
// The request is counted against the budget of the grant's service.
func (g *Gate) Pass(in Passage) (grant.Grant, error) {
	claims, _, err := g.PassCounted(in)
	return claims, err
}

// PassCounted is like Pass, and also returns how the request was counted. If it returns an error, the grant is
// zero unless the client is certain to be the grant's holder.
func (g *Gate) PassCounted(in Passage) (grant.Grant, contract.Outcome, error) {
	return g.gate.Pass(access.Passage(in))
}

// Passage describes an HTTP request that a reverse proxy asks about.
type Passage struct {
	Host, Method, Target string
	Token                string
	Certificate          *x509.Certificate // the client's certificate, as the proxy reports it
	// Header holds the client's own headers, which can name a second path or method. A MOVE or COPY request is
	// refused if Header is nil.
	Header *http.Header
}
