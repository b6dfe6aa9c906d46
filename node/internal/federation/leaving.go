package federation

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/errgroup"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/nodedir"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/node/mesh"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// Leave waits up to farewellWait for the members to be told. Members that were not reached are then retried
// every farewellRetry, until contactLife has passed.
const farewellWait, farewellRetry = 8 * time.Second, 5 * time.Second

// relayPatience is how long the farewell to a relay is delayed while a member behind that relay does not
// answer.
const relayPatience = time.Hour

// Leaving takes this domain out of the federation, and handles the departure of other domains. The message
// that announces a departure is called a farewell.
type Leaving struct {
	ledger      *ledger.Ledger
	members     *Members
	invitations *Invitations
	links       *Links
	clock       *clock.Clock
	drained     func(domain string) bool
}

// Owes reports whether a domain was a member when this domain left, and has not been told yet.
func (l *Leaving) Owes(domain string) bool {
	contact, _ := l.ledger.Former.Get(domain)
	return contact.Farewell && !l.members.Book().IsMember(domain)
}

// Leave forgets every member, withdraws the open invitations, and tells the members. Forgetting a member
// revokes the grants in both directions.
func (l *Leaving) Leave(ctx context.Context, by ledger.Actor) (contract.Left, error) {
	m := l.members
	var former []string
	for domain := range l.ledger.Former.All() {
		if l.Owes(domain) {
			former = append(former, domain)
		}
	}
	if len(m.Book().Members()) == 0 && len(former) > 0 { // the domain has already left, so only report who has been told
		return l.await(ctx, former), nil
	}
	members := 0
	if err := m.changeAs(true, func(b *member.Book) error {
		if members = len(b.Members()); members == 0 {
			return contract.Conflict.Errorf("there is nothing to leave: this domain has no members, and no former member is waiting to be told")
		}
		for _, r := range b.Members() {
			former = append(former, r.Domain)
		}
		b.Leave()
		return nil
	}, nodedir.Change{UseReserve: true, Record: func(tx *ledger.Tx) error {
		tx.Act(by)
		tx.Record(ledger.Entry{Time: l.clock.Now(), Kind: ledger.KindAdmin, Reason: fmt.Sprintf("leave the federation, and its %d other members", members)})
		l.invitations.withdrawAll(tx)
		return nil
	}}); err != nil {
		return contract.Left{}, err
	}
	m.operatorChanged()
	return l.await(ctx, former), nil
}

// await sends farewells for up to farewellWait, and reports which of the former members have been told.
func (l *Leaving) await(ctx context.Context, former []string) contract.Left {
	ctx, cancel := context.WithTimeout(ctx, farewellWait)
	defer cancel()
	left := contract.Left{Told: []string{}, Waiting: []string{}, TooOld: []string{}}
	for {
		left.TooOld = append(left.TooOld, l.tell(ctx)...)
		if !slices.ContainsFunc(former, l.Owes) || !pace.Wait(ctx, 200*time.Millisecond) {
			break
		}
	}
	slices.Sort(left.TooOld)
	for _, domain := range slices.Sorted(slices.Values(former)) {
		if l.Owes(domain) {
			left.Waiting = append(left.Waiting, domain)
		} else if !slices.Contains(left.TooOld, domain) {
			left.Told = append(left.Told, domain)
		}
	}
	return left
}

// tell sends a farewell to each former member that has received all its notices; a member accepts no notices
// after the farewell. It returns the domains whose release is too old to understand a farewell.
//
// A relay stops relaying for this node once it has been told. The members that are reached through a relay are
// therefore told first, and the relay last.
func (l *Leaving) tell(ctx context.Context) (tooOld []string) {
	var mu sync.Mutex
	relayed := map[string]bool{}
	needed := map[peer.ID]bool{}
	farewell := func(domain string) {
		if l.drained(domain) && l.sayFarewell(ctx, domain) {
			mu.Lock()
			defer mu.Unlock()
			tooOld = append(tooOld, domain)
		}
	}
	l.eachOwed(func(domain string) {
		relay := l.relayFor(ctx, domain)
		if relay == "" {
			return
		}
		farewell(domain)
		mu.Lock()
		defer mu.Unlock()
		relayed[domain], needed[relay] = true, needed[relay] || l.Owes(domain)
	})
	l.eachOwed(func(domain string) {
		if !relayed[domain] && !needed[l.members.lastAddress(domain).ID] {
			farewell(domain)
		}
	})
	return tooOld
}

func (l *Leaving) eachOwed(do func(domain string)) {
	var asking errgroup.Group
	asking.SetLimit(maxAsking)
	for domain := range l.ledger.Former.All() {
		if l.Owes(domain) {
			asking.Go(func() error {
				do(domain)
				return nil
			})
		}
	}
	_ = asking.Wait() // no call fails; a member that was not reached is retried later
}

// relayFor returns the relay that is needed to reach a former member, or "" if none is needed. If the member
// does not answer and this node cannot be dialled, a relay is the only way to the member, so one is still
// returned for up to relayPatience.
func (l *Leaving) relayFor(ctx context.Context, domain string) peer.ID {
	to := l.members.lastAddress(domain)
	relays := mesh.RelaysOf(to)
	if len(relays) == 0 {
		return ""
	}
	ctx, cancel := context.WithTimeout(ctx, clockTimeout)
	defer cancel()
	_, _ = l.links.mesh().Ask(ctx, to, &pb.Request{Body: &pb.Request_Clock{Clock: &pb.Clock{}}}) // it only opens a connection
	relay, connected := l.links.mesh().Path(to.ID)
	if contact, _ := l.ledger.Former.Get(domain); connected || !contact.Firewalled || l.clock.Now().Sub(contact.Since) > relayPatience {
		return relay
	}
	for _, id := range relays {
		if name := l.members.formerAt(id); l.Owes(name) && l.links.mesh().IsDirect(id) {
			return id
		}
	}
	return ""
}

// sayFarewell sends the farewell to one former member, and reports whether its release is too old to
// understand it.
func (l *Leaving) sayFarewell(ctx context.Context, domain string) (tooOld bool) {
	_, err := l.links.askFormer(ctx, domain, &pb.Request{Body: &pb.Request_Farewell{Farewell: &pb.Farewell{}}})
	tooOld = mesh.CodeOf(err) == pb.RefusalCode_REFUSAL_CODE_UNKNOWN_REQUEST
	heard := err == nil || tooOld || mesh.CodeOf(err) == pb.RefusalCode_REFUSAL_CODE_NOT_ADMITTED
	return heard && l.settle(domain, tooOld) == nil && tooOld
}

// settle records that a former member no longer needs a farewell.
func (l *Leaving) settle(domain string, tooOld bool) error {
	return l.ledger.Update(func(tx *ledger.Tx) error {
		contact, _ := l.ledger.Former.Read(tx, domain)
		if !contact.Farewell {
			return nil
		}
		tx.UseReserve()
		contact.Farewell = false
		l.ledger.Former.Put(tx, domain, contact)
		if tooOld {
			tx.Record(ledger.Entry{Time: l.clock.Now(), Kind: ledger.KindAlert, Domain: domain, Reason: domain + " runs a release that is too old to understand that this domain has left: ask its operator to remove this domain with \"troth domain forget\""})
		}
		return nil
	})
}

// receiveFarewell handles a farewell by forgetting the domain that sent it. A repeated farewell, or one from an unknown
// key, changes nothing.
func (l *Leaving) receiveFarewell(from peer.ID) error {
	var domain string
	errUnknown := errors.New("no domain has that key")
	if !slices.ContainsFunc(l.members.Book().Records(), func(r member.Record) bool { return r.Peer == from }) {
		return nil // a stranger takes no lock
	}
	err := l.members.change(func(b *member.Book) error {
		if domain = b.HearLeaving(from); domain == "" {
			return errUnknown
		}
		return nil
	}, nodedir.Change{UseReserve: true, Record: func(tx *ledger.Tx) error {
		tx.Act(ledger.DomainActor(domain))
		tx.Record(ledger.Entry{Time: l.clock.Now(), Kind: ledger.KindAdmin, Domain: domain, Reason: domain + " has left the federation"})
		return nil
	}})
	if errors.Is(err, errUnknown) {
		return nil
	}
	return err
}
