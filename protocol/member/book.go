// Package member holds the rules of membership: whom a domain admits, on whose
// word, and what a block undoes. It does no I/O and reads no clock.
package member

import (
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/protocol/wire"
)

// MaxMembers bounds the records in a book.
const MaxMembers = wire.MaxEntries

// State is a domain's place in a book.
type State string

// The states of a domain. Only Member, Blocked and Frozen bind a name to a key.
const (
	Member  State = "member"
	Pending State = "pending"
	Blocked State = "blocked"
	// Frozen is a member one of whose keys has named two successors.
	Frozen State = "frozen"
	// Forgotten keeps a key from coming back on an introducer's word.
	Forgotten State = "forgotten"
)

// Record is what a book holds about one domain.
type Record struct {
	wire.Identity
	State State
	// IntroducedBy is the member on whose word the domain came, or empty if it
	// came through an invitation to or from this domain.
	IntroducedBy string
	// Through is the introducer up whose chain IntroducedBy was found, or empty if the operator approved.
	Through string
	// Forgot says that a blocked domain had been forgotten, as it is again once unblocked.
	Forgot bool
	// Introducer says that this domain admits whom the member has admitted.
	Introducer bool
	// Former are its keys since the operator last had a say, and Rival the other claim to a Frozen name.
	Former Lineage
	Rival  wire.Identity
}

func (r Record) binds() bool { return r.State == Member || r.State == Blocked || r.State == Frozen }

// Rosters returns the newest roster held of a domain, or an empty one.
type Rosters func(domain string) wire.Roster

// Book is one domain's list of the others. Its methods change it in place: Clone
// one that others read.
type Book struct {
	Self    wire.Identity
	records map[string]Record
	names   map[peer.ID]string // of the records that bind
	// members is what Members has returned since the last change.
	members atomic.Pointer[[]Record]
}

// NewBook returns a book with the given records.
func NewBook(self wire.Identity, records []Record) *Book {
	b := &Book{Self: self, records: map[string]Record{}, names: map[peer.ID]string{}}
	for _, r := range records {
		b.put(r)
	}
	return b
}

// Clone returns a copy that can be changed.
func (b *Book) Clone() *Book {
	clone := &Book{Self: b.Self, records: maps.Clone(b.records), names: maps.Clone(b.names)}
	clone.members.Store(b.members.Load())
	return clone
}

// Equal reports whether two books hold the same.
func (b *Book) Equal(other *Book) bool {
	return b.Self == other.Self && maps.Equal(b.records, other.records)
}

func (b *Book) put(r Record) {
	if old := b.records[r.Domain]; old.binds() {
		delete(b.names, old.Peer)
	}
	b.records[r.Domain] = r
	b.members.Store(nil)
	if r.binds() && r.Peer != "" {
		b.names[r.Peer] = r.Domain
	}
}

// Records returns every record, by name.
func (b *Book) Records() []Record {
	out := make([]Record, 0, len(b.records))
	for _, name := range slices.Sorted(maps.Keys(b.records)) {
		out = append(out, b.records[name])
	}
	return out
}

// Members returns the records of the members, by name, in a slice that is shared.
func (b *Book) Members() []Record {
	if cached := b.members.Load(); cached != nil {
		return *cached
	}
	members := slices.Clip(slices.DeleteFunc(b.Records(), func(r Record) bool { return r.State != Member }))
	b.members.Store(&members)
	return members
}

// Record returns a domain's record; its State is empty if there is none.
func (b *Book) Record(domain string) Record { return b.records[domain] }

// IsMember reports whether a domain is a member.
func (b *Book) IsMember(domain string) bool { return b.records[domain].State == Member }

// MemberAt returns the name of the member that has a key.
func (b *Book) MemberAt(id peer.ID) (string, bool) {
	r := b.records[b.names[id]]
	return r.Domain, r.State == Member
}

// Binds reports whether a name belongs to a key, as a member's or a blocked domain's does.
func (b *Book) Binds(domain string, key peer.ID) bool {
	r := b.records[domain]
	return r.binds() && r.Peer == key
}

// Hears returns nil if a key speaks for a member or for this domain, and otherwise a wire.Reason.
func (b *Book) Hears(domain string, key peer.ID) error {
	r := b.records[domain]
	if domain == b.Self.Domain {
		r = Record{Identity: b.Self, State: Member}
	}
	switch {
	case r.State != Member:
		return wire.NonMember
	case r.Peer != key:
		return wire.WrongKey
	}
	return nil
}

// Clash returns why an identity cannot be admitted, or nil.
func (b *Book) Clash(id wire.Identity) error {
	r, known := b.records[id.Domain]
	holder, taken := b.names[id.Peer]
	switch {
	case id.Domain == b.Self.Domain || id.Peer == b.Self.Peer:
		return fmt.Errorf("%s has the name or the key of %s itself", id.Domain, b.Self.Domain)
	case r.State == Blocked:
		return fmt.Errorf("%s is blocked at %s", id.Domain, b.Self.Domain)
	case r.State == Frozen:
		return fmt.Errorf("two keys claim to replace the old key of %s, so the old key may have been stolen: ask that domain's operator which new key is right, and run \"troth domain approve %[1]s --key KEY\" at %s", id.Domain, b.Self.Domain)
	case r.State == Member && r.Peer != id.Peer:
		return fmt.Errorf("the name %s belongs to another key at %s, until its operator runs \"troth domain forget %[1]s\"", id.Domain, b.Self.Domain)
	case taken && holder != id.Domain:
		return fmt.Errorf("the key of %s belongs to %s at %s", id.Domain, holder, b.Self.Domain)
	case !known && len(b.records) >= MaxMembers:
		return fmt.Errorf("%s already knows %d domains, which is the limit", b.Self.Domain, MaxMembers)
	}
	return nil
}

// Admit makes a member of a domain met through an invitation.
func (b *Book) Admit(id wire.Identity, introducer bool) error {
	if err := b.Clash(id); err != nil {
		return err
	}
	old := b.records[id.Domain]
	b.put(Record{Identity: id, State: Member, Introducer: introducer || old.State == Member && old.Introducer})
	return nil
}
