package client

import (
	"context"

	"github.com/troth-node/troth/node/contract"
)

// Policy returns the policy in force.
func (c *Client) Policy(ctx context.Context) (contract.Policy, error) {
	return get[contract.Policy](ctx, c, "/v1/policy", contract.None{})
}

// ApplyPolicy puts a policy in force, or lists what it would change.
func (c *Client) ApplyPolicy(ctx context.Context, r contract.PolicyChange) (contract.PolicyEffect, error) {
	return post[contract.PolicyEffect](ctx, c, "/v1/policy", r)
}

// Users returns a page of users.
func (c *Client) Users(ctx context.Context, r contract.UsersQuery) (contract.Users, error) {
	return get[contract.Users](ctx, c, "/v1/users", r)
}

// AddUser enrols a user.
func (c *Client) AddUser(ctx context.Context, r contract.NewUser) (contract.User, error) {
	return post[contract.User](ctx, c, "/v1/users", r)
}

// ImportUsers enrols a batch of users, skipping those who are already enrolled.
func (c *Client) ImportUsers(ctx context.Context, r contract.NewUsers) (contract.Ingested, error) {
	return post[contract.Ingested](ctx, c, "/v1/users/import", r)
}

// RecordJobs records a batch of jobs as ratings of their users.
func (c *Client) RecordJobs(ctx context.Context, r contract.Jobs) (contract.Ingested, error) {
	return c.PrepareJobs(r)(ctx)
}

// PrepareJobs encodes a batch of jobs, and returns a function that sends it. This lets a caller encode the
// next batch while the node is recording the previous one.
func (c *Client) PrepareJobs(r contract.Jobs) func(context.Context) (contract.Ingested, error) {
	return prepare[contract.Ingested](c, "/v1/jobs", r)
}

// User returns one user.
func (c *Client) User(ctx context.Context, name string) (contract.User, error) {
	return get[contract.User](ctx, c, "/v1/user", contract.UserQuery{Name: name})
}

// ChangeUser makes one change to a user.
func (c *Client) ChangeUser(ctx context.Context, r contract.UserChange) (contract.User, error) {
	return post[contract.User](ctx, c, "/v1/user", r)
}

// Services lists the domain's services.
func (c *Client) Services(ctx context.Context) (contract.Services, error) {
	return get[contract.Services](ctx, c, "/v1/services", contract.None{})
}

// Find returns the services of a kind in all member domains.
func (c *Client) Find(ctx context.Context, r contract.FindQuery) (contract.Found, error) {
	return get[contract.Found](ctx, c, "/v1/find", r)
}

// Grant asks for a grant. A refusal is not an error: the reply then has Allowed set to false, and gives the
// Reason.
func (c *Client) Grant(ctx context.Context, r contract.GrantRequest) (contract.Grant, error) {
	return post[contract.Grant](ctx, c, "/v1/grants", r)
}

// Renew asks the node to decide a grant again and issue a new token for it. It authenticates with the renewal
// credential that came with the grant, and does not send the client's own token.
func (c *Client) Renew(ctx context.Context, credential string) (contract.Grant, error) {
	return post[contract.Grant](ctx, c.anonymous(), "/v1/grants/renew", contract.Renewal{Renewal: credential})
}

// CheckGrant asks whether a grant is still valid.
func (c *Client) CheckGrant(ctx context.Context, r contract.GrantCheck) (contract.GrantState, error) {
	return post[contract.GrantState](ctx, c, "/v1/grants/check", r)
}

// RevokeGrant revokes a grant.
func (c *Client) RevokeGrant(ctx context.Context, id string) (contract.GrantState, error) {
	return post[contract.GrantState](ctx, c, "/v1/grants/revoke", contract.ByID{ID: id})
}

// Feedback rates a grant.
func (c *Client) Feedback(ctx context.Context, r contract.Feedback) (contract.Rated, error) {
	return post[contract.Rated](ctx, c, "/v1/feedback", r)
}

// Tokens lists the tokens.
func (c *Client) Tokens(ctx context.Context) (contract.Tokens, error) {
	return get[contract.Tokens](ctx, c, "/v1/tokens", contract.None{})
}

// CreateToken makes a token for a user, a service or another admin.
func (c *Client) CreateToken(ctx context.Context, r contract.Caller) (contract.Token, error) {
	return post[contract.Token](ctx, c, "/v1/tokens", r)
}

// RevokeToken revokes a token.
func (c *Client) RevokeToken(ctx context.Context, id string) (contract.Token, error) {
	return post[contract.Token](ctx, c, "/v1/tokens/revoke", contract.ByID{ID: id})
}

// Log returns a page of the log.
func (c *Client) Log(ctx context.Context, r contract.LogQuery) (contract.Log, error) {
	return get[contract.Log](ctx, c, "/v1/log", r)
}

// Alerts lists the open alerts.
func (c *Client) Alerts(ctx context.Context) (contract.Alerts, error) {
	return get[contract.Alerts](ctx, c, "/v1/alerts", contract.None{})
}

// MakeToken makes a token of any kind, which may expire.
func (c *Client) MakeToken(ctx context.Context, r contract.NewToken) (contract.Token, error) {
	return post[contract.Token](ctx, c, "/v1/tokens", r)
}

// Retract withdraws ratings or, in a dry run, lists what withdrawing them would change.
func (c *Client) Retract(ctx context.Context, r contract.Retraction) (contract.Retracted, error) {
	return post[contract.Retracted](ctx, c, "/v1/retractions", r)
}

// Guests returns a page of guests.
func (c *Client) Guests(ctx context.Context, r contract.GuestsQuery) (contract.Guests, error) {
	return get[contract.Guests](ctx, c, "/v1/guests", r)
}

// Guest returns one guest, whose name has the form guest:HOME:USER.
func (c *Client) Guest(ctx context.Context, name string) (contract.Guest, error) {
	return get[contract.Guest](ctx, c, "/v1/guest", contract.UserQuery{Name: name})
}

// ChangeGuest suspends, resumes or resets a guest.
func (c *Client) ChangeGuest(ctx context.Context, r contract.GuestChange) (contract.Guest, error) {
	return post[contract.Guest](ctx, c, "/v1/guest", r)
}

// Admit asks whether a scheduler may queue a job.
func (c *Client) Admit(ctx context.Context, r contract.Submission) (contract.Admission, error) {
	return post[contract.Admission](ctx, c, "/v1/jobs/admit", r)
}

// Logins returns a page of the logins whose users are to have limits in the scheduler.
func (c *Client) Logins(ctx context.Context, r contract.LoginsQuery) (contract.Logins, error) {
	return get[contract.Logins](ctx, c, "/v1/logins", r)
}
