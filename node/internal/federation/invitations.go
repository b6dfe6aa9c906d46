package federation

import (
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/archive"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/nodedir"
	"github.com/troth-node/troth/node/mesh"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// Limits of invitations.
const (
	defaultInvitationTTL = 24 * time.Hour
	maxInvitationTTL     = 90 * 24 * time.Hour
	maxInvitations       = 2 * member.MaxMembers
)

// Invitations creates invitations, admits the domains that redeem them, and redeems other domains'
// invitations.
type Invitations struct {
	ledger    *ledger.Ledger
	members   *Members
	archive   *archive.Archive
	links     *Links
	clock     *clock.Clock
	publisher *publisher
	catchUp   *catchUp
}

var errUsed = errors.New("the invitation has already been used")

func errExpired(at time.Time) error {
	return fmt.Errorf("the invitation expired at %s: ask for a new one", at.UTC().Format(time.RFC3339))
}

func invitationKey(secret []byte) string {
	sum := sha256.Sum256(secret)
	return string(sum[:])
}

// Invite makes a token with which one named domain can join, once.
func (iv *Invitations) Invite(by ledger.Actor, request contract.InviteRequest) (contract.Invitation, error) {
	iv.links.keyUse.RLock()
	defer iv.links.keyUse.RUnlock()
	book, ttl := iv.members.Book(), defaultInvitationTTL
	name, err := wire.ParseDomain(request.Domain)
	if err == nil && request.TTL != "" {
		ttl, err = config.ParseDuration(request.TTL)
	}
	switch {
	case err != nil:
		return contract.Invitation{}, contract.Invalid.Wrap(err)
	case ttl <= 0 || ttl > maxInvitationTTL:
		return contract.Invitation{}, contract.Invalid.Errorf("an invitation must last more than 0s and at most %s", config.FormatDuration(maxInvitationTTL))
	case name == book.Self.Domain:
		return contract.Invitation{}, contract.Invalid.Errorf("%s is this domain: give the name of the domain that you want to invite", name)
	case book.Record(name).State == member.Blocked:
		return contract.Invitation{}, contract.Conflict.Errorf("%s is blocked: run \"troth domain unblock %[1]s\" first", name)
	}
	now := iv.clock.Read()
	in := wire.Invitation{
		Inviter: book.Self, Addresses: iv.links.Addresses(), Invitee: name,
		Secret: []byte(rand.Text()), Expires: now.Machine.Add(ttl).Truncate(time.Second),
	}
	token, err := in.Token(iv.links.key.Load().private)
	if err != nil {
		return contract.Invitation{}, err
	}
	err = iv.ledger.Update(func(tx *ledger.Tx) error {
		iv.dropExpired(tx, now.Earliest())
		if iv.ledger.Invitations.Count(tx) >= maxInvitations {
			return contract.Conflict.Errorf("this node already holds %d unexpired invitations, which is the limit: withdraw an unused invitation, or wait for one to expire", maxInvitations)
		}
		iv.ledger.Invitations.Put(tx, invitationKey(in.Secret), ledger.Invitation{Invitee: name, Expires: in.Expires, Round: iv.ledger.Membership.Read(tx).Round})
		tx.Act(by)
		tx.Record(ledger.Entry{Time: now.Machine, Kind: ledger.KindAdmin, Domain: name, Reason: "invite the domain " + name})
		return nil
	})
	if err != nil {
		return contract.Invitation{}, err
	}
	out := contract.Invitation{Domain: name, Token: token, Expires: in.Expires.UTC()}
	if iv.links.mesh().Dialable() == mesh.NotDialable {
		out.Warning = "other nodes cannot connect to this node, and a domain cannot use a relay until it has joined, so joining will probably fail: ask a member whose port is open to send the invitation"
	}
	return out, nil
}

// dropExpired deletes up to 100 expired invitations. A late joiner still gets the right error, because the
// token itself carries the expiry time.
func (iv *Invitations) dropExpired(tx *ledger.Tx, now time.Time) {
	room := 100
	for key, in := range iv.ledger.Invitations.All() {
		if room > 0 && now.After(in.Expires.Add(wire.MaxClockSkew)) {
			iv.ledger.Invitations.Delete(tx, key)
			room--
		}
	}
}

// redeem admits the sender of a join request, and answers with this domain's roster.
func (iv *Invitations) redeem(from peer.ID, request *pb.JoinRequest) (*pb.JoinResponse, error) {
	domain, key := iv.members.Book().Self.Domain, invitationKey(request.Secret)
	if _, known := iv.ledger.Invitations.Get(key); !known {
		return nil, fmt.Errorf("%s does not know this invitation, which may have been withdrawn: ask for a new one", domain)
	}
	roster, err := wire.OpenDocument(request.Roster)
	if err != nil || roster.Kind != wire.KindRoster || roster.Signer != from {
		return nil, errors.New("the request to join does not include a list of members signed by its sender")
	}
	if !iv.links.keyUse.TryRLock() {
		return nil, fmt.Errorf("%s is stopping or replacing its key: join again, and if that fails ask for a new invitation", domain)
	}
	defer iv.links.keyUse.RUnlock()
	ours, err := iv.publisher.currentRoster()
	if err != nil {
		return nil, err
	}
	again, err := iv.admit(key, roster)
	if err != nil {
		return nil, err
	}
	iv.keepRoster(request.Roster)
	// The joiner is already a member, so if the roster cannot be signed again, the earlier roster is a better
	// answer than an error.
	if latest, err := iv.publisher.currentRoster(); err == nil {
		ours = latest
	}
	weights := iv.members.Params().Weights
	return &pb.JoinResponse{Roster: ours, WeightMin: weights.Min, WeightMax: weights.Max, Again: again}, nil
}

// admit marks an invitation as used, and makes the author of the roster a member. The same joiner may repeat
// the request in case the first answer was lost, but only while it is still a member.
func (iv *Invitations) admit(key string, joiner wire.Document) (again bool, err error) {
	var in ledger.Invitation
	now := iv.clock.Now()
	err = iv.members.change(func(b *member.Book) error {
		in, _ = iv.ledger.Invitations.Get(key)
		again = in.UsedBy != nil
		switch {
		case !iv.isValid(in):
			return errors.New("the invitation has been withdrawn: ask for a new one")
		case again && (peer.ID(in.UsedBy) != joiner.Signer || b.Hears(in.Invitee, joiner.Signer) != nil):
			return fmt.Errorf("%w: ask for a new one", errUsed)
		case now.After(in.Expires):
			return errExpired(in.Expires)
		case in.Expires.Sub(now) > maxInvitationTTL+wire.MaxClockSkew:
			return errors.New("the inviter's clock has gone back since the invitation was made: ask for a new one")
		case in.Invitee != joiner.Domain:
			return fmt.Errorf("the invitation is for the domain %s, but this node is %s: ask for an invitation in that name", in.Invitee, joiner.Domain)
		case joiner.Time.After(now.Add(wire.MaxClockSkew)):
			return fmt.Errorf("the joining node's clock is more than %s ahead of the inviter's: correct the clock that is wrong, then join again", wire.MaxClockSkew)
		case again:
			return nil
		}
		return b.Admit(wire.Identity{Domain: joiner.Domain, Peer: joiner.Signer, Generation: joiner.Generation}, false)
	}, nodedir.Change{Record: func(tx *ledger.Tx) error {
		if !again {
			tx.Act(ledger.DomainActor(in.Invitee))
			in.UsedBy = []byte(joiner.Signer)
			iv.ledger.Invitations.Put(tx, key, in)
			tx.Record(ledger.Entry{Time: now, Kind: ledger.KindAdmin, Domain: in.Invitee, Reason: in.Invitee + " joined by invitation"})
		}
		return nil
	}})
	return again, err
}

// keepRoster stores the other domain's roster, whose addresses are needed after a restart. Errors are ignored:
// the roster is refused only if a newer one is held, and a failed write is retried when the view is next
// computed.
func (iv *Invitations) keepRoster(signed []byte) {
	_ = iv.archive.Receive(signed)
	_ = iv.archive.Save()
}
