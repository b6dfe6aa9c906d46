package node

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/mesh"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// Limits of invitations.
const (
	defaultInvitationTTL = 24 * time.Hour
	maxInvitationTTL     = 90 * 24 * time.Hour
	maxInvitations       = 2 * member.MaxMembers
)

var errUsed = errors.New("the invitation has already been used")

func errExpired(at time.Time) error {
	return fmt.Errorf("the invitation expired at %s: ask for a new one", at.UTC().Format(time.RFC3339))
}

// Invite makes a token with which one named domain can join, once.
func (m *Members) Invite(request contract.InviteRequest) (contract.Invitation, error) {
	name, err := wire.ParseDomain(request.Domain)
	ttl := defaultInvitationTTL
	if err == nil && request.TTL != "" {
		ttl, err = config.ParseDuration(request.TTL)
	}
	switch {
	case err != nil:
		return contract.Invitation{}, contract.Invalid.Wrap(err)
	case ttl <= 0 || ttl > maxInvitationTTL:
		return contract.Invitation{}, contract.Invalid.Errorf("an invitation must last more than 0s and at most %s", config.FormatDuration(maxInvitationTTL))
	case name == m.cfg.Domain:
		return contract.Invitation{}, contract.Invalid.Errorf("%s is this domain: name the one that is to join", name)
	case m.book().Record(name).State == member.Blocked:
		return contract.Invitation{}, contract.Conflict.Errorf("%s is blocked: run \"troth domain unblock %[1]s\" first", name)
	}
	now := time.Now()
	in := wire.Invitation{
		Inviter: m.book().Self, Addresses: m.mesh().Addresses(), Invitee: name,
		Secret: []byte(rand.Text()), Expires: now.Add(ttl).Truncate(time.Second),
	}
	token, err := in.Token(m.identity.Load().key)
	if err != nil {
		return contract.Invitation{}, err
	}
	err = m.ledger.Update(func(tx *ledger.Tx) error {
		m.dropExpiredInvitations(tx, now)
		if m.ledger.Invitations.Len() >= maxInvitations {
			return contract.Conflict.Errorf("%d invitations have not expired yet, which is the limit", maxInvitations)
		}
		m.ledger.Invitations.Put(tx, hashOf(string(in.Secret)), ledger.Invitation{Invitee: name, Expires: in.Expires})
		tx.Record(ledger.Entry{Time: now, Kind: ledger.KindAdmin, Domain: name, Reason: "invite the domain " + name})
		return nil
	})
	return contract.Invitation{Domain: name, Token: token, Expires: in.Expires.UTC()}, err
}

// dropExpiredInvitations drops a few. The joiner can tell an expired one from its token.
func (m *Members) dropExpiredInvitations(tx *ledger.Tx, now time.Time) {
	room := 100
	for key, in := range m.ledger.Invitations.All() {
		if room > 0 && now.After(in.Expires.Add(wire.MaxClockSkew)) {
			m.ledger.Invitations.Delete(tx, key)
			room--
		}
	}
}

// redeem admits the sender of a join request. The same joiner may ask again, in
// case the first answer was lost, but only while it is still a member.
func (m *Members) redeem(from peer.ID, request *pb.JoinRequest) (*pb.JoinResponse, error) {
	key := hashOf(string(request.Secret))
	if _, known := m.ledger.Invitations.Get(key); !known {
		return nil, fmt.Errorf("%s does not know this invitation: ask for a new one", m.cfg.Domain)
	}
	roster, err := wire.OpenDocument(request.Roster)
	if err != nil || roster.Kind != wire.KindRoster || roster.Signer != from {
		return nil, errors.New("the request holds no roster signed by its sender")
	}
	var in ledger.Invitation
	var again bool
	now := time.Now()
	err = m.change(func(b *member.Book) error {
		in, _ = m.ledger.Invitations.Get(key)
		again = in.UsedBy != nil
		switch {
		case again && (peer.ID(in.UsedBy) != from || b.Hears(in.Invitee, from) != nil):
			return fmt.Errorf("%w: ask for a new one", errUsed)
		case now.After(in.Expires):
			return errExpired(in.Expires)
		case in.Invitee != roster.Domain:
			return fmt.Errorf("the invitation is for the domain %s, and this node is %s", in.Invitee, roster.Domain)
		case roster.Time.After(now.Add(wire.MaxClockSkew)):
			return fmt.Errorf("the joiner's clock is more than %s ahead of the inviter's: set the one that is wrong", wire.MaxClockSkew)
		}
		if again {
			return nil
		}
		return b.Admit(wire.Identity{Domain: roster.Domain, Peer: from, Generation: roster.Generation}, false)
	}, func(tx *ledger.Tx) error {
		if again && m.book().Equal(m.ledger.Membership.Read(tx).Book(m.book().Self)) {
			tx.Discard()
		}
		in.UsedBy = []byte(from)
		m.ledger.Invitations.Put(tx, key, in)
		tx.Record(ledger.Entry{Time: now, Kind: ledger.KindAdmin, Domain: in.Invitee, Reason: in.Invitee + " joined by invitation"})
		return nil
	})
	if err != nil {
		return nil, err
	}
	if err := m.keepRoster(roster, request.Roster); err != nil {
		return nil, err
	}
	ours, err := m.publisher.currentRoster()
	weights := m.params().Weights
	return &pb.JoinResponse{Roster: ours, WeightMin: weights.Min, WeightMax: weights.Max, Again: again}, err
}

// keepRoster stores the other side's roster, whose addresses are needed after a restart.
func (m *Members) keepRoster(d wire.Document, signed []byte) error {
	if err := m.archive.accept(d, signed); errors.Is(err, wire.Future) {
		return fmt.Errorf("the clock of %s is more than %s ahead of this one: set the one that is wrong", d.Domain, wire.MaxClockSkew)
	}
	return m.archive.save()
}

// Join redeems an invitation, and takes the inviter as an introducer.
func (m *Members) Join(ctx context.Context, request contract.JoinRequest) (contract.Joined, error) {
	in, err := wire.OpenInvitation(request.Token)
	if err != nil {
		return contract.Joined{}, contract.Invalid.Wrap(err)
	}
	inviter := peer.AddrInfo{ID: in.Inviter.Peer, Addrs: in.Addresses}
	response, err := m.askToJoin(ctx, in, inviter)
	if err != nil {
		return contract.Joined{}, err
	}
	if r := m.book().Record(in.Inviter.Domain); response.GetAgain() && r.State == member.Member && r.Introducer {
		return contract.Joined{}, contract.Conflict.Errorf("%v, by this node: %s is a member", errUsed, r.Domain)
	}
	roster, err := wire.OpenDocument(response.GetRoster())
	if err != nil || roster.Kind != wire.KindRoster || roster.Signer != inviter.ID || roster.Domain != in.Inviter.Domain {
		return contract.Joined{}, contract.Unavailable.Errorf("%s answered without a roster of its own", in.Inviter.Domain)
	}
	first := len(m.book().Members()) == 0
	err = m.change(func(b *member.Book) error { return contract.Conflict.Wrap(b.Admit(in.Inviter, true)) }, func(tx *ledger.Tx) error {
		if weights := (trust.Bounds{Min: response.WeightMin, Max: response.WeightMax}); first && weights.Validate() == nil {
			stored := m.ledger.Membership.Read(tx)
			stored.WeightMin, stored.WeightMax = weights.Min, weights.Max
			m.ledger.Membership.Put(tx, stored)
		}
		tx.Record(ledger.Entry{Time: time.Now(), Kind: ledger.KindAdmin, Domain: roster.Domain, Reason: "join " + roster.Domain})
		return nil
	})
	if err == nil {
		err = errors.Join(m.keepRoster(roster, response.Roster), m.follow())
	}
	if err != nil {
		return contract.Joined{}, err
	}
	// The join stands even if this fails: the links go on trying.
	_ = m.catchUp.from(ctx, m.mesh(), inviter)
	return contract.Joined{Inviter: roster.Domain, Members: len(m.book().Members())}, m.archive.save()
}

func (m *Members) askToJoin(ctx context.Context, in wire.Invitation, inviter peer.AddrInfo) (*pb.JoinResponse, error) {
	if time.Now().After(in.Expires) {
		return nil, contract.Invalid.Wrap(errExpired(in.Expires))
	}
	if err := m.book().Clash(in.Inviter); err != nil {
		return nil, contract.Conflict.Wrap(err)
	}
	ours, err := m.publisher.currentRoster()
	if err != nil {
		return nil, err
	}
	response, err := m.mesh().Ask(ctx, inviter, &pb.Request{Body: &pb.Request_Join{Join: &pb.JoinRequest{Secret: in.Secret, Roster: ours}}})
	if _, refused := errors.AsType[mesh.Refusal](err); refused {
		return nil, contract.Conflict.Errorf("%s refused: %v", in.Inviter.Domain, err)
	} else if err != nil {
		return nil, contract.Unavailable.Errorf("%s was not reached (%s): see that its node runs and its port is open, then join again",
			in.Inviter.Domain, wire.Plain(err.Error()))
	}
	return response.GetJoin(), nil
}
