package node

import (
	"context"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/federation"
	"github.com/troth-node/troth/node/internal/reputation"
	"github.com/troth-node/troth/protocol/trust"
)

// Members keeps this domain's list of the others.
type Members struct {
	by         ledger.Actor
	federation *federation.Federation
	reputation *reputation.Reputation
}

// Invite makes a token with which one named domain can join, once.
func (m *Members) Invite(request contract.InviteRequest) (contract.Invitation, error) {
	return m.federation.Invitations.Invite(m.by, request)
}

// Invitations returns those that can still be redeemed.
func (m *Members) Invitations() contract.Invitations { return m.federation.Invitations.List() }

// Withdraw ends the open invitation with an id, or those for a domain of that name, and returns them.
func (m *Members) Withdraw(which contract.ByID) (contract.Invitations, error) {
	return m.federation.Invitations.Withdraw(m.by, which)
}

// Join redeems an invitation, and takes the inviter as an introducer.
func (m *Members) Join(ctx context.Context, request contract.JoinRequest) (contract.Joined, error) {
	return m.federation.Invitations.Join(ctx, m.by, request)
}

// Leave forgets every member, ends the grants both ways, and tells the members.
func (m *Members) Leave(ctx context.Context, _ contract.None) (contract.Left, error) {
	return m.federation.Leaving.Leave(ctx, m.by)
}

// CutOff has the node behave as if it could reach no other, or ends that. A testnet rehearses a partition with it. It does not outlast a restart.
func (m *Members) CutOff(cut bool) { m.federation.Links.CutOff(cut) }

// Change approves, blocks, unblocks, forgets or follows a domain.
func (m *Members) Change(c contract.DomainChange) (contract.Domains, error) {
	list, err := m.federation.Members.Change(m.by, c)
	return m.withPins(list), err
}

// List returns the members, the pending and the blocked, by name.
func (m *Members) List() contract.Domains { return m.withPins(m.federation.Members.List()) }

func (m *Members) withPins(list contract.Domains) contract.Domains {
	for i, d := range list.Domains {
		list.Domains[i].Pin = m.reputation.PinOf(d.Domain)
	}
	return list
}

// Trust is this domain's view of the others.
type Trust struct {
	by         ledger.Actor
	reputation *reputation.Reputation
}

// View returns this domain's trust in all others, with every change acknowledged so far.
func (t *Trust) View() contract.View { return t.reputation.View() }

// Explain returns the trust in one domain, term by term.
func (t *Trust) Explain(query contract.DomainQuery) (contract.Explanation, error) {
	return t.reputation.Explain(query)
}

// OwnStanding returns what the members say about this domain, and the ratings that they have sent it.
func (t *Trust) OwnStanding(ctx context.Context, q contract.OwnQuery) (contract.OwnStanding, error) {
	return t.reputation.OwnStanding(ctx, q)
}

// Matrix returns who says what about whom.
func (t *Trust) Matrix() contract.Matrix { return t.reputation.Matrix() }

// Histories returns how the trust in one domain has moved, and what has moved it. Without a domain it returns how that in each has moved.
func (t *Trust) Histories(ctx context.Context, q contract.HistoryQuery) (contract.Histories, error) {
	return t.reputation.Histories(ctx, q)
}

// Pin sets the trust in a domain for this one's decisions, or lets it be computed again.
func (t *Trust) Pin(pin contract.DomainPin) (contract.Standing, error) {
	return t.reputation.Pin(t.by, pin)
}

// Latest returns the view that was computed last, without waiting.
func (t *Trust) Latest() *trust.View { return t.reputation.Latest() }

// Own returns this domain's vector as of now.
func (t *Trust) Own() trust.Vector { return t.reputation.Own() }

// History calls visit with each change of the trust in a domain that is kept, the oldest first.
func (t *Trust) History(domain string, visit func(since time.Time, trust float64)) {
	t.reputation.History(domain, visit)
}
