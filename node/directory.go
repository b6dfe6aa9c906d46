package node

import (
	"context"
	"crypto/x509"
	"strings"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/access"
	"github.com/troth-node/troth/node/internal/directory"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/node/internal/probes"
	"github.com/troth-node/troth/node/internal/signin"
)

// Policy puts a policy in force and describes it.
type Policy struct {
	by     ledger.Actor
	policy *policy.Policy
}

// Apply puts a policy in force, completely or not at all, and returns what it changes.
func (p *Policy) Apply(change contract.PolicyChange) (contract.PolicyEffect, error) {
	return p.policy.Apply(p.by, change)
}

// Roles returns the roles of the policy in force. It is cheaper than Describe, because it does not compare the
// roles with each other.
func (p *Policy) Roles() []contract.Role { return p.policy.Roles() }

// Describe returns the policy in force.
func (p *Policy) Describe() contract.Policy { return p.policy.Describe() }

// Users lets the operator add, change and list this domain's users.
type Users struct {
	by    ledger.Actor
	users *directory.Users
}

// Add enrols a user, whose trust starts in the middle of the role's range.
func (u *Users) Add(request contract.NewUser) (contract.User, error) {
	return u.users.Add(u.by, request)
}

// Change makes one change to a user, and revokes any grants that the user is no longer entitled to.
func (u *Users) Change(c contract.UserChange) (contract.User, error) { return u.users.Change(u.by, c) }

// Exempt exempts some users' jobs from being rated, for a limited time.
func (u *Users) Exempt(e contract.Exemption) (contract.Exempted, error) {
	return u.users.Exempt(u.by, e)
}

// Get returns a user's record, to the operator or to that user.
func (u *Users) Get(caller contract.Caller, q contract.UserQuery) (contract.User, error) {
	return u.users.Get(caller, q)
}

// List returns a page of users.
func (u *Users) List(q contract.UsersQuery) (contract.Users, error) { return u.users.List(q) }

// Logins returns a page of the logins whose users are to have limits in the scheduler.
func (u *Users) Logins(q contract.LoginsQuery) (contract.Logins, error) { return u.users.Logins(q) }

// Guests lets the operator list, suspend and reset guests: users of other domains who use this domain's
// services.
type Guests struct {
	by       ledger.Actor
	guests   *directory.Guests
	visitors *access.Visitors
}

// List returns a page of guests.
func (g *Guests) List(q contract.GuestsQuery) (contract.Guests, error) { return g.visitors.List(q) }

// Get returns one guest, whose name has the form guest:HOME:USER.
func (g *Guests) Get(q contract.UserQuery) (contract.Guest, error) { return g.visitors.Get(q) }

// Change suspends, resumes or resets a guest, and revokes any grants that the guest is no longer entitled to.
func (g *Guests) Change(c contract.GuestChange) (contract.Guest, error) {
	if err := g.guests.Change(g.by, c); err != nil {
		return contract.Guest{}, err
	}
	return g.Get(contract.UserQuery{Name: c.Name})
}

// Services lists this domain's services, and finds those of all members.
type Services struct {
	probes *probes.Probes
	finder *access.Finder
}

// List returns all services to the operator, and to a service its own record.
func (s *Services) List(caller contract.Caller) contract.Services {
	return s.finder.List(caller)
}

// Announce announces or ends the downtime of a service.
func (s *Services) Announce(caller contract.Caller, c contract.DowntimeChange) (contract.Announced, error) {
	return s.probes.Announce(caller, c)
}

// Find returns the services in all member domains, or those of a kind. The members do not learn who asks.
func (s *Services) Find(ctx context.Context, caller contract.Caller, q contract.FindQuery) (contract.Found, error) {
	return s.finder.Find(ctx, caller, q)
}

// Tokens issues and checks the API's bearer tokens. The ledger stores only their hashes.
type Tokens struct {
	by     ledger.Actor
	tokens *signin.Tokens
}

// Create makes a token that lasts until it is revoked.
func (t *Tokens) Create(owner contract.Caller) (contract.Token, error) {
	return t.Make(contract.NewToken{Caller: owner})
}

// Make makes a token of any kind, which may expire.
func (t *Tokens) Make(request contract.NewToken) (contract.Token, error) {
	return t.tokens.Create(t.by, request)
}

// List returns the tokens, the oldest first.
func (t *Tokens) List() contract.Tokens { return t.tokens.List() }

// Revoke revokes a token. If it is the token in the file admin.token, a new token is written to that file.
func (t *Tokens) Revoke(which contract.ByID) (contract.Token, error) {
	return t.tokens.Revoke(t.by, which)
}

// SignIn identifies the sender of a request. The sender is the owner of a token that this node issued, the
// user named by a token from the OIDC provider, or else the user named by a client certificate. If cert is not
// nil, the caller must already have verified it.
func (t *Tokens) SignIn(bearer string, cert *x509.Certificate) (caller contract.Caller, err error) {
	if cert == nil {
		return t.tokens.SignIn(bearer, nil, false)
	}
	return t.tokens.SignIn(bearer, []*x509.Certificate{cert}, true)
}

// SignInByChain is like SignIn for a chain of certificates or grid proxies that has not been verified. The
// client must have proved that it holds the key of the first certificate. The chain is verified against
// api.client_cas, but a chain that fails does not matter if the request has a bearer token.
func (t *Tokens) SignInByChain(bearer string, chain []*x509.Certificate) (contract.Caller, error) {
	return t.tokens.SignIn(bearer, chain, false)
}

// Whoami describes a caller and, for a user, what the user may do.
func (n *Node) Whoami(caller contract.Caller, _ contract.None) (contract.Identity, error) {
	return n.parts.tokens.Whoami(caller, n.Config().Domain)
}

// SignInMethods says how users sign in.
func (n *Node) SignInMethods() contract.SignInMethods {
	c := n.Config()
	out := contract.SignInMethods{Domain: c.Domain, Certificates: c.API.ClientCAs != ""}
	if c.OIDC.ClientID != "" {
		out.Device = &contract.DeviceFlow{
			Issuer: c.OIDC.Issuer, ClientID: c.OIDC.ClientID, Scopes: strings.Fields(c.OIDC.Scopes), ClientSecret: c.OIDC.ClientSecret, PKCE: c.OIDC.PKCE,
		}
	}
	return out
}
