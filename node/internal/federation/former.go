package federation

import (
	"cmp"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/mesh"
	"github.com/troth-node/troth/protocol/member"
)

// contactLife is how long a former member's address is kept. A domain that is blocked, forgotten or pending
// again must still be told that its grants are revoked. Its roster may be dropped at once, so its address is
// stored separately until all those grants have expired.
const contactLife = 2 * config.MaxGrantTTL

// keepContacts stores the address of each domain that is a member in old but not in next. If farewell is set,
// each must also be told that this domain has left.
func (m *Members) keepContacts(old, next *member.Book, farewell bool) error {
	gone := slices.DeleteFunc(slices.Clone(old.Members()), func(r member.Record) bool { return next.IsMember(r.Domain) })
	firewalled := farewell && m.links.mesh().Dialable() == mesh.NotDialable
	return cmp.Or(m.ledger.UpdateEach(len(gone), func(i int, tx *ledger.Tx) error {
		contact := ledger.Contact{Peer: []byte(gone[i].Peer), Since: m.clock.Read().Latest(), Farewell: farewell, Firewalled: firewalled}
		for _, address := range m.addressesIn(m.archive.Roster(gone[i].Domain)) {
			contact.Addresses = append(contact.Addresses, address.Bytes())
		}
		tx.UseReserve()
		m.ledger.Former.Put(tx, gone[i].Domain, contact)
		return nil
	})...)
}

// lastAddress returns the address of a member or a former member. The ID in the result is empty if the domain
// is unknown.
func (m *Members) lastAddress(domain string) peer.AddrInfo {
	contact, kept := m.ledger.Former.Get(domain)
	if !kept || m.Book().IsMember(domain) {
		return m.address(domain)
	}
	info := peer.AddrInfo{ID: peer.ID(contact.Peer)}
	for _, stored := range contact.Addresses {
		if address, err := ma.NewMultiaddrBytes(stored); err == nil {
			info.Addrs = append(info.Addrs, address)
		}
	}
	return info
}

// formerAt returns the name of the former member with the given key, or "".
func (m *Members) formerAt(id peer.ID) string {
	for domain, contact := range m.ledger.Former.All() {
		if peer.ID(contact.Peer) == id {
			return domain
		}
	}
	return ""
}

// forgetContacts deletes the former members' addresses that are older than contactLife.
func (m *Members) forgetContacts() error {
	before := m.clock.Read().Earliest().Add(-contactLife)
	var old []string
	for domain, contact := range m.ledger.Former.All() {
		if contact.Since.Before(before) {
			old = append(old, domain)
		}
	}
	return cmp.Or(m.ledger.UpdateEach(len(old), func(i int, tx *ledger.Tx) error {
		if contact, _ := m.ledger.Former.Read(tx, old[i]); contact.Since.Before(before) {
			m.ledger.Former.Delete(tx, old[i])
			if contact.Farewell && !m.Book().IsMember(old[i]) {
				tx.Record(ledger.Entry{Time: m.clock.Now(), Kind: ledger.KindAlert, Domain: old[i], Reason: old[i] + " could not be told that this domain has left: ask its operator to remove this domain with \"troth domain forget\""})
			}
		}
		return nil
	})...)
}
