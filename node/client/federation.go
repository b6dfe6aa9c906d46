package client

import (
	"context"

	"github.com/troth-node/troth/node/contract"
)

// Status describes the node.
func (c *Client) Status(ctx context.Context) (contract.Status, error) {
	return get[contract.Status](ctx, c, "/v1/status", contract.None{})
}

// Link returns a link that signs one browser in to the node's web page.
func (c *Client) Link(ctx context.Context) (contract.Link, error) {
	return post[contract.Link](ctx, c, "/v1/ui/links", contract.None{})
}

// Invite makes a token with which one domain can join.
func (c *Client) Invite(ctx context.Context, r contract.InviteRequest) (contract.Invitation, error) {
	return post[contract.Invitation](ctx, c, "/v1/invitations", r)
}

// Join redeems an invitation.
func (c *Client) Join(ctx context.Context, token string) (contract.Joined, error) {
	return c.JoinWith(ctx, contract.JoinRequest{Token: token})
}

// JoinWith is Join for a caller that needs the other fields of the request.
func (c *Client) JoinWith(ctx context.Context, r contract.JoinRequest) (contract.Joined, error) {
	return post[contract.Joined](ctx, c, "/v1/join", r)
}

// Domains lists the domains that the node knows.
func (c *Client) Domains(ctx context.Context) (contract.Domains, error) {
	return get[contract.Domains](ctx, c, "/v1/domains", contract.None{})
}

// ChangeDomain changes a domain's state and returns the new list.
func (c *Client) ChangeDomain(ctx context.Context, r contract.DomainChange) (contract.Domains, error) {
	return post[contract.Domains](ctx, c, "/v1/domains", r)
}

// Trust returns the node's trust in all other domains.
func (c *Client) Trust(ctx context.Context) (contract.View, error) {
	return get[contract.View](ctx, c, "/v1/trust", contract.None{})
}

// Explain returns the trust in one domain, with the figures from which it was computed.
func (c *Client) Explain(ctx context.Context, domain string) (contract.Explanation, error) {
	return get[contract.Explanation](ctx, c, "/v1/trust/terms", contract.DomainQuery{Domain: domain})
}

// OwnStanding returns what the members say about the node's domain.
func (c *Client) OwnStanding(ctx context.Context, q contract.OwnQuery) (contract.OwnStanding, error) {
	return get[contract.OwnStanding](ctx, c, "/v1/trust/own", q)
}

// Matrix returns what each member reports about each other domain.
func (c *Client) Matrix(ctx context.Context) (contract.Matrix, error) {
	return get[contract.Matrix](ctx, c, "/v1/trust/matrix", contract.None{})
}

// Histories returns how the trust in one domain has changed over time. If the query names no domain, it covers
// every domain.
func (c *Client) Histories(ctx context.Context, q contract.HistoryQuery) (contract.Histories, error) {
	return get[contract.Histories](ctx, c, "/v1/trust/history", q)
}

// Rate records a batch of the domain's ratings of others.
func (c *Client) Rate(ctx context.Context, r contract.Ratings) (contract.Ingested, error) {
	return post[contract.Ingested](ctx, c, "/v1/ratings", r)
}

// Invitations lists the invitations that can still be redeemed.
func (c *Client) Invitations(ctx context.Context) (contract.Invitations, error) {
	return get[contract.Invitations](ctx, c, "/v1/invitations", contract.None{})
}

// Withdraw withdraws the open invitation with the given id, or all open invitations for the domain of that
// name.
func (c *Client) Withdraw(ctx context.Context, which string) (contract.Invitations, error) {
	return post[contract.Invitations](ctx, c, "/v1/invitations/withdraw", contract.ByID{ID: which})
}

// Leave takes the domain out of its federation.
func (c *Client) Leave(ctx context.Context) (contract.Left, error) {
	return post[contract.Left](ctx, c, "/v1/leave", contract.None{})
}

// Pin fixes the trust in a domain at a given value, or unpins it so that it is computed again.
func (c *Client) Pin(ctx context.Context, r contract.DomainPin) (contract.Standing, error) {
	return post[contract.Standing](ctx, c, "/v1/trust/pin", r)
}
