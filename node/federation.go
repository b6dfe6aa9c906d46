package node

import (
	"context"
	"time"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/federation"
	"github.com/troth-node/troth/node/internal/reputation"
	"github.com/troth-node/troth/protocol/trust"
)

// Members keeps this domain's list of the others.
type Members struct {
	members     *federation.Members
	invitations *federation.Invitations
}

// Invite makes a token with which one named domain can join, once.
func (m *Members) Invite(request contract.InviteRequest) (contract.Invitation, error) {
	return m.invitations.Invite(request)
}

// Join redeems an invitation, and takes the inviter as an introducer.
func (m *Members) Join(ctx context.Context, request contract.JoinRequest) (contract.Joined, error) {
	return m.invitations.Join(ctx, request)
}

// Change approves, blocks, unblocks, forgets or follows a domain.
func (m *Members) Change(c contract.DomainChange) (contract.Domains, error) {
	return m.members.Change(c)
}

// List returns the members, the pending and the blocked, by name.
func (m *Members) List() contract.Domains { return m.members.List() }

// Trust is this domain's view of the others.
type Trust struct {
	reputation *reputation.Reputation
}

// View returns this domain's trust in all others, with every change acknowledged so far.
func (t *Trust) View() contract.View { return t.reputation.View() }

// Explain returns the trust in one domain, term by term.
func (t *Trust) Explain(query contract.DomainQuery) (contract.Explanation, error) {
	return t.reputation.Explain(query)
}

// Latest returns the view that was computed last, without waiting.
func (t *Trust) Latest() *trust.View { return t.reputation.Latest() }

// Own returns this domain's vector as of now.
func (t *Trust) Own() trust.Vector { return t.reputation.Own() }

// History calls visit with each change of the trust in a domain that is kept, the oldest first.
func (t *Trust) History(domain string, visit func(since time.Time, trust float64)) {
	t.reputation.History(domain, visit)
}
