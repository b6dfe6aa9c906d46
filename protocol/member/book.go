// Package member holds the rules that decide which domains are members of a node's federation. It does no
// I/O and reads no clock.
//
// There is no central list. Each node keeps its own [Book], with a [Record] for every domain that it knows,
// which binds the domain's name to a key and gives it a [State].
//
// A domain becomes a member through an invitation ([Book.Admit]), through the operator's approval
// ([Book.Approve]), or through an introducer ([Book.Follow]). An introducer is a member whose admissions
// this domain accepts automatically. A domain that any other member has admitted is pending until the
// operator approves it. The node learns of other members' admissions from their signed [Rosters].
// [Book.Block] overrides any introduction, and [Book.Succeed] follows a member's change of key.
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

// State says how a book regards a domain.
type State string

// The states of a domain. Only Member, Blocked and Frozen bind a name to a key.
const (
	Member  State = "member"
	Pending State = "pending"
	Blocked State = "blocked"
	// Frozen is the state of a member whose key has named two different successors, which suggests that the
	// key was stolen.
	Frozen State = "frozen"
	// Forgotten is the state of a domain that was removed. Its record remains so that an introducer cannot
	// bring the same key back.
	Forgotten State = "forgotten"
)

// Record is what a book holds about one domain.
type Record struct {
	wire.Identity
	State State
	// IntroducedBy is the member that introduced the domain. It is empty if the domain invited this one, or
	// was invited by it.
	IntroducedBy string
	// Through is this domain's own introducer at the start of the chain of introducers that leads to
	// IntroducedBy. It is empty if the operator approved the domain.
	Through string
	// Forgot is set for a blocked domain that will return to Forgotten, not to Member, when it is unblocked.
	Forgot bool
	// Introducer is set if this domain automatically admits the domains that the member has admitted.
	Introducer bool
	// Former lists the domain's earlier keys since the operator last approved it. Rival is the other key that
	// claims a Frozen name.
	Former Lineage
	Rival  wire.Identity
}

func (r Record) binds() bool { return r.State == Member || r.State == Blocked || r.State == Frozen }

// Rosters returns the newest roster held of a domain, or an empty one.
type Rosters func(domain string) wire.Roster

// Book is one domain's list of the other domains. Its methods change it in place, so Clone a book that
// other goroutines read before changing it.
type Book struct {
	Self    wire.Identity
	records map[string]Record
	names   map[peer.ID]string // of the records that bind
	// members caches the result of Members until the next change.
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

// Hears returns nil if key is the present key of the named member, or of this domain. Otherwise it returns
// the wire.Reason for refusing a message that the key has signed.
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
