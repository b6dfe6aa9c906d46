package member

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/protocol/wire"
)

// ErrUnknown says that a book has never heard of a name.
var ErrUnknown = errors.New(`unknown domain; "troth domain list" shows the known ones`)

// claims returns the open introductions of a name.
func (b *Book) claims(domain string, rosters Rosters) []Record {
	return slices.DeleteFunc(b.Introductions(rosters), func(r Record) bool { return r.Domain != domain })
}

// Approve admits a pending or forgotten domain. Where several keys claim the
// name, key picks one; otherwise it may be empty.
func (b *Book) Approve(domain, key string, rosters Rosters) error {
	old := b.records[domain]
	claims := b.claims(domain, rosters)
	if old.State == Member || old.State == Forgotten && len(claims) == 0 && old.Peer != "" {
		claims = append([]Record{old}, claims...)
	}
	if key != "" {
		claims = slices.DeleteFunc(claims, func(r Record) bool { return r.Peer.String() != key })
	}
	switch {
	case old.State == Blocked:
		return fmt.Errorf("%s is blocked: run \"troth domain unblock %[1]s\"", domain)
	case len(claims) == 0:
		return fmt.Errorf("%s: %w", strings.TrimSpace(domain+" "+key), ErrUnknown)
	case len(claims) > 1:
		return fmt.Errorf("%d keys claim the name %s: pick one from \"troth domain list\" with --key", len(claims), domain)
	}
	r := claims[0]
	if old.State == Frozen {
		if holder, taken := b.names[r.Peer]; taken && holder != domain {
			return fmt.Errorf("that key belongs to %s", holder)
		}
		// The lineage is dropped, so the stolen key cannot freeze the name again.
		r.State, r.Through, r.Introducer = Member, "", old.Introducer
		b.put(r)
		return nil
	}
	if err := b.Clash(r.Identity); err != nil {
		return err
	}
	r.State, r.Through, r.Former, r.Rival = Member, "", "", wire.Identity{}
	b.put(r)
	return nil
}

// Block shuts a domain out, whoever introduces it, and returns its
// introductions to pending. An unknown name is blocked only if ahead is set.
func (b *Book) Block(domain string, ahead bool, rosters Rosters) error {
	r, known := b.records[domain]
	switch {
	case domain == b.Self.Domain:
		return fmt.Errorf("%s is this domain, which cannot block itself", domain)
	case !known && !ahead && len(b.claims(domain, rosters)) == 0:
		return fmt.Errorf("%s: %w. To block a name that no member has introduced yet, add --ahead", domain, ErrUnknown)
	case r.State == Forgotten && r.Peer != "" && b.names[r.Peer] == "":
		r.Forgot = true
	case !r.binds():
		// The name alone is blocked: it was never bound to a key, and unblocking must not bind it.
		r = Record{Identity: wire.Identity{Domain: domain}}
	}
	r.State = Blocked
	b.put(r)
	b.suspendIntroductions(domain)
	return nil
}

// Unblock undoes Block. A domain that was no member before does not become one.
func (b *Book) Unblock(domain string) error {
	r := b.records[domain]
	switch {
	case r.State != Blocked:
		return fmt.Errorf("%s is not blocked", domain)
	case r.Rival.Peer != "" && !r.Forgot:
		r.State = Frozen
	case r.Forgot:
		r.State, r.Forgot = Forgotten, false
	case r.Peer == "":
		delete(b.records, domain)
		return nil
	case b.records[r.IntroducedBy].State == Blocked || b.records[r.Through].State == Blocked:
		r.State, r.Introducer = Pending, false
	default:
		r.State = Member
	}
	b.put(r)
	return nil
}

// Forget removes a domain and frees its name for another key. The domains that it introduced remain
// members.
func (b *Book) Forget(domain string, rosters Rosters) error {
	r, known := b.records[domain]
	if !known || r.State == Forgotten {
		claims := b.claims(domain, rosters)
		if len(claims) == 0 {
			return fmt.Errorf("%s: %w", domain, ErrUnknown)
		}
		r = claims[0]
	}
	r.State, r.Introducer, r.Forgot = Forgotten, false, false
	b.put(r)
	return nil
}

// SetIntroducer starts or stops following a member's admissions.
func (b *Book) SetIntroducer(domain string, on bool) error {
	r := b.records[domain]
	if r.State != Member {
		return fmt.Errorf("%s is not a member", domain)
	}
	r.Introducer = on
	b.put(r)
	return nil
}

// Leave drops every domain but the blocked, so that introductions apply afresh if this one joins again.
func (b *Book) Leave() {
	for _, r := range b.Records() {
		if r.State != Blocked {
			r.State = Forgotten
			b.put(r)
			delete(b.records, r.Domain)
		}
	}
}

// HearLeaving handles a domain's announcement that it has left. It forgets the domain with the given key
// and returns its name, or "" if there is no such domain. A blocked domain stays blocked, and does not
// become a member again when it is unblocked. The domains that it introduced remain members.
func (b *Book) HearLeaving(key peer.ID) string {
	for _, r := range b.Records() {
		switch {
		case r.Peer != key:
			continue
		case r.State == Blocked && !r.Forgot:
			r.Forgot = true
		case r.State == Member || r.State == Pending:
			r.State, r.Introducer = Forgotten, false
		default:
			continue
		}
		b.put(r)
		return r.Domain
	}
	return ""
}
