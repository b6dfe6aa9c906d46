package node

import "github.com/troth-node/troth/node/contract"

// Status describes the node.
func (n *Node) Status() contract.Status {
	book, outbox := n.book(), 0
	for _, b := range n.courier.backlogs() {
		outbox += b.notices
	}
	space := n.ledger.Space()
	return contract.Status{
		Domain: n.cfg.Domain, Key: book.Self.Peer.String(), Version: n.opts.Version, Profile: string(n.cfg.Trust.Profile),
		Started: n.started.UTC(), Addresses: addressTexts(n.mesh().Addresses()),
		Members: len(book.Members()), Pending: len(book.Introductions(n.archive.roster)), Links: len(n.mesh().Linked()),
		Users: n.ledger.Users.Len(), Outbox: outbox, Enforce: !n.shadow(n.policy()),
		DiskRoom: max(0, space.Free-space.Reserve), Entries: n.ledger.Recorded(),
		Vectors: len(n.Trust.latest.Load().signed), Recomputations: n.Trust.recomputations.Load(), Refused: n.refusals.snapshot(),
	}
}
