package node

import (
	"cmp"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/federation"
)

// Status describes the node.
func (n *Node) Status() contract.Status {
	p, cfg := n.parts, n.opts.Config
	members, links := p.federation.Members, p.federation.Links
	book, space := members.Book(), p.ledger.Space()
	return contract.Status{
		Domain: cfg.Domain, Key: book.Self.Peer.String(), Version: n.opts.Version, Profile: string(cfg.Trust.Profile),
		Started: n.started.UTC(), ClockLeap: p.clock.Leap().Seconds(), Addresses: federation.AddressTexts(links.Addresses()),
		Members: len(book.Members()), Pending: len(members.Pending()), Links: len(links.Linked()),
		Reach: links.Reach(), Unreachable: links.Unreachable(), CertificateExpires: p.certificate.Expires(),
		Users: p.users.Count(nil), Outbox: p.outbox.Waiting(), Enforce: p.rulebook.Rules().Enforced,
		DiskRoom: max(0, space.Free-space.Reserve), Entries: p.ledger.Recorded(),
		Notifications: p.notifier.Waiting(), Counts: map[string]map[string]uint64{
			"grants": p.access.Grants.Given.Counts(), "refusals": p.access.Grants.Refused.Counts(),
			"ratings": p.ratings.Counted.Counts(), "role_changes": p.standing.Users.RoleChanges.Counts(),
			"rate_limited": p.limits.Refused.Counts(),
		},
		Vectors: p.reputation.Vectors(), Recomputations: p.reputation.Recomputations(), Refused: p.federation.Archive.Refusals.Counts(),
	}
}

// Ready returns an error if the node cannot accept writes, cannot work with other domains, or has an expired
// certificate.
func (n *Node) Ready(contract.None) (contract.Health, error) {
	if n.parts.ledger.Space().Full() {
		return contract.Health{}, contract.Unavailable.Errorf("%v: writes are refused until you free some space", ErrDiskFull)
	}
	if err := cmp.Or(n.parts.federation.Ready(), n.parts.certificate.Expired(n.Now())); err != nil {
		return contract.Health{}, contract.Unavailable.Wrap(err)
	}
	return contract.Health{Status: "ready"}, nil
}
