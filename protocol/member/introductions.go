package member

import (
	"maps"
	"slices"

	"github.com/troth-node/troth/protocol/wire"
)

// MaxPending bounds the open introductions that are kept of one member.
const MaxPending = 64

// Follow admits the domains that this domain's introducers have admitted, then the domains that their
// introducers have admitted, and so on. It returns the domains whose admissions it followed.
func (b *Book) Follow(rosters Rosters) map[string]bool {
	// A link is an introducer, with the names refused by those between it and us.
	type link struct {
		domain, root string
		refused      map[string]bool
	}
	var queue []link
	for _, r := range b.Members() {
		if r.Introducer {
			queue = append(queue, link{r.Domain, r.Domain, map[string]bool{}})
		}
	}
	followed := map[string]bool{}
	for ; len(queue) > 0; queue = queue[1:] {
		l := queue[0]
		if followed[l.domain] || l.refused[l.domain] {
			continue
		}
		followed[l.domain] = true
		roster := rosters(l.domain)
		admitted := map[string]bool{}
		for _, id := range roster.Admitted {
			if !l.refused[id.Domain] && b.introduce(id, l.domain, l.root) {
				admitted[id.Domain] = true
			}
		}
		refused := maps.Clone(l.refused)
		for _, name := range roster.Refused {
			refused[name] = true
		}
		for _, name := range roster.Introducers {
			if admitted[name] {
				queue = append(queue, link{name, l.root, refused})
			}
		}
	}
	return followed
}

// introduce admits an identity that a followed member has admitted, and reports whether the identity is now
// a member.
func (b *Book) introduce(id wire.Identity, by, through string) bool {
	old := b.records[id.Domain]
	if old.State == Member && old.Knows(id.Peer) {
		return true
	} else if b.Clash(id) != nil || old.State == Forgotten && old.Knows(id.Peer) {
		return false
	}
	b.put(Record{Identity: id, State: Member, IntroducedBy: by, Through: through})
	return true
}

// Introductions returns the domains that wait for the operator's approval, as Pending records. Several of
// them may claim the same name, and some may fail Clash.
func (b *Book) Introductions(rosters Rosters) []Record {
	var open []Record
	seen := map[wire.Identity]bool{b.Self: true}
	records := b.Records()
	for _, r := range records {
		switch r.State {
		case Pending:
			open, seen[r.Identity] = append(open, r), true
		case Frozen:
			open = append(open, r.rivals()...)
		}
	}
	for _, by := range records {
		if !by.binds() {
			continue
		}
		room := MaxPending
		for _, id := range rosters(by.Domain).Admitted {
			if r := b.records[id.Domain]; seen[id] || r.Knows(id.Peer) || r.State == Blocked || r.State == Frozen ||
				id.Domain == b.Self.Domain && id.Generation < b.Self.Generation {
				continue
			}
			open, seen[id] = append(open, Record{Identity: id, State: Pending, IntroducedBy: by.Domain}), true
			if room--; room == 0 {
				break
			}
		}
	}
	return open
}

// Roster returns what this domain tells others of its members, without addresses.
func (b *Book) Roster(rosters Rosters) wire.Roster {
	followed := b.Clone().Follow(rosters)
	derived := map[wire.Identity]bool{}
	for domain := range followed {
		for _, id := range rosters(domain).Admitted {
			derived[id] = derived[id] || b.records[id.Domain].IntroducedBy == domain
		}
	}
	var roster wire.Roster
	for _, r := range b.Records() {
		switch {
		case r.State != Member:
			roster.Refused = append(roster.Refused, r.Domain)
		case r.Introducer:
			roster.Introducers = append(roster.Introducers, r.Domain)
			fallthrough
		case !derived[r.Identity]:
			roster.Admitted = append(roster.Admitted, r.Identity)
		}
	}
	// Whatever does not fit in a document is left out. Refusals are dropped first, because the domains that
	// follow this one can still block for themselves.
	room := wire.MaxDocumentSize - 64<<10
	roster.Introducers = roster.Introducers[:min(len(roster.Introducers), MaxPending)]
	roster.Admitted = slices.DeleteFunc(roster.Admitted, func(id wire.Identity) bool {
		room -= len(id.Domain) + len(id.Peer) + 12
		return room < 0
	})
	roster.Refused = slices.DeleteFunc(roster.Refused, func(name string) bool {
		room -= len(name) + 2
		return room < 0
	})
	return roster
}

// suspendIntroductions makes Pending again every domain that a member introduced, directly or through
// others. Domains beyond MaxPending are deleted instead, so that a crowd of invented domains cannot keep
// the book full.
func (b *Book) suspendIntroductions(by string) {
	brought := map[string][]Record{}
	for _, r := range b.Members() {
		brought[r.IntroducedBy] = append(brought[r.IntroducedBy], r)
		brought[r.Through] = append(brought[r.Through], r)
	}
	room := MaxPending
	for queue := []string{by}; len(queue) > 0; queue = queue[1:] {
		for _, r := range brought[queue[0]] {
			if !b.IsMember(r.Domain) {
				continue
			}
			r.State, r.Introducer = Pending, false
			if b.put(r); room == 0 {
				delete(b.records, r.Domain) // it is no member, so Members stays as it is
			}
			room, queue = max(0, room-1), append(queue, r.Domain)
		}
	}
}
