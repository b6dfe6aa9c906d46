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

// Members manages this domain's federation: invitations, joining and leaving, and the list of other domains.
type Members struct {
	by         ledger.Actor
	federation *federation.Federation
	reputation *reputation.Reputation
}

// Invite makes a token with which one named domain can join, once.
func (m *Members) Invite(request contract.InviteRequest) (contract.Invitation, error) {
	return m.federation.Invitations.Invite(m.by, request)
}

// Invitations returns the invitations that can still be redeemed.
func (m *Members) Invitations() contract.Invitations { return m.federation.Invitations.List() }

// Withdraw withdraws the open invitation with the given id, or all open invitations for the domain of that
// name, and returns them.
func (m *Members) Withdraw(which contract.ByID) (contract.Invitations, error) {
	return m.federation.Invitations.Withdraw(m.by, which)
}

// Join redeems an invitation. The inviter becomes an introducer, which means that this domain admits the
// domains that the inviter has admitted.
func (m *Members) Join(ctx context.Context, request contract.JoinRequest) (contract.Joined, error) {
	return m.federation.Invitations.Join(ctx, m.by, request)
}

// Leave forgets every member, revokes the grants in both directions, and tells the members.
func (m *Members) Leave(ctx context.Context, _ contract.None) (contract.Left, error) {
	return m.federation.Leaving.Leave(ctx, m.by)
}

// CutOff makes the node behave as if it could reach no other node, or reconnects it if cut is false. A testnet
// uses it to rehearse a network partition. A restart also reconnects the node.
func (m *Members) CutOff(cut bool) { m.federation.Links.CutOff(cut) }

// Change approves, blocks, unblocks, forgets or follows a domain.
func (m *Members) Change(c contract.DomainChange) (contract.Domains, error) {
	list, err := m.federation.Members.Change(m.by, c)
	return m.withPins(list), err
}

// List returns the members, the pending domains and the blocked domains, sorted by name.
func (m *Members) List() contract.Domains { return m.withPins(m.federation.Members.List()) }

func (m *Members) withPins(list contract.Domains) contract.Domains {
	for i, d := range list.Domains {
		list.Domains[i].Pin = m.reputation.PinOf(d.Domain)
	}
	return list
}

// Trust shows and explains this domain's trust in other domains. The whole set of those figures is called the
// view.
type Trust struct {
	by         ledger.Actor
	reputation *reputation.Reputation
}

// View returns this domain's trust in all others, with every change acknowledged so far.
func (t *Trust) View() contract.View { return t.reputation.View() }

// Explain returns the trust in one domain, with the figures from which it was computed.
func (t *Trust) Explain(query contract.DomainQuery) (contract.Explanation, error) {
	return t.reputation.Explain(query)
}

// OwnStanding returns what the members say about this domain, and the ratings that they have sent it.
func (t *Trust) OwnStanding(ctx context.Context, q contract.OwnQuery) (contract.OwnStanding, error) {
	return t.reputation.OwnStanding(ctx, q)
}

// Matrix returns what each member reports about each other domain.
func (t *Trust) Matrix() contract.Matrix { return t.reputation.Matrix() }

// Histories returns how the trust in one domain has changed over time, and which events changed it. If the
// query names no domain, it returns the changes for every domain.
func (t *Trust) Histories(ctx context.Context, q contract.HistoryQuery) (contract.Histories, error) {
	return t.reputation.Histories(ctx, q)
}

// Pin fixes the trust in a domain at a given value for this domain's decisions, or unpins it so that it is
// computed again.
func (t *Trust) Pin(pin contract.DomainPin) (contract.Standing, error) {
	return t.reputation.Pin(t.by, pin)
}

// Latest returns the view that was computed last, without waiting.
func (t *Trust) Latest() *trust.View { return t.reputation.Latest() }

// Own returns this domain's present trust vector: its own experience of other domains, which it publishes to
// the members.
func (t *Trust) Own() trust.Vector { return t.reputation.Own() }

// History calls visit for each stored change of the trust in a domain, oldest first.
func (t *Trust) History(domain string, visit func(since time.Time, trust float64)) {
	t.reputation.History(domain, visit)
}
