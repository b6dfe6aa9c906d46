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

// Leave waits up to farewellWait for the members to hear. After that they are tried every farewellRetry, for contactLife.
const farewellWait, farewellRetry = 8 * time.Second, 5 * time.Second

// relayPatience is for how long a relay is left untold for the sake of a member that does not answer.
const relayPatience = time.Hour

// Leaving takes this domain out of the federation, and hears of others that go.
type Leaving struct {
	ledger      *ledger.Ledger
	members     *Members
	invitations *Invitations
	links       *Links
	clock       *clock.Clock
	drained     func(domain string) bool
}

// Owes reports whether a domain was a member when this one left, and has yet to be told.
func (l *Leaving) Owes(domain string) bool {
	contact, _ := l.ledger.Former.Get(domain)
	return contact.Farewell && !l.members.Book().IsMember(domain)
}

// Leave forgets every member, which ends the grants both ways, withdraws the open invitations, and tells the members.
func (l *Leaving) Leave(ctx context.Context, by ledger.Actor) (contract.Left, error) {
	m := l.members
	var former []string
	for domain := range l.ledger.Former.All() {
		if l.Owes(domain) {
			former = append(former, domain)
		}
	}
	if len(m.Book().Members()) == 0 && len(former) > 0 { // it has left, and is asked who has heard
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
		l.invitations.voidAll(tx)
		return nil
	}}); err != nil {
		return contract.Left{}, err
	}
	m.operatorChanged()
	return l.await(ctx, former), nil
}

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

// tell says farewell to each former member that has all its notices, since it takes none afterwards. It returns those that are too old to understand.
//
// A relay that has heard the farewell relays no more. So the members that are reached through one are told first, and it is told last.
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
	_ = asking.Wait() // none fails: one that has not heard is tried again
}

// relayFor returns the relay that it takes to reach a former member, or "" if it takes none.
// For one that does not answer at all, a node that cannot be dialled keeps a relay for a while, because there is no other way to it.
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

// sayFarewell tells one former member, and reports whether that was too old to understand.
func (l *Leaving) sayFarewell(ctx context.Context, domain string) (tooOld bool) {
	_, err := l.links.askFormer(ctx, domain, &pb.Request{Body: &pb.Request_Farewell{Farewell: &pb.Farewell{}}})
	tooOld = mesh.CodeOf(err) == pb.RefusalCode_REFUSAL_CODE_UNKNOWN_REQUEST
	heard := err == nil || tooOld || mesh.CodeOf(err) == pb.RefusalCode_REFUSAL_CODE_NOT_ADMITTED
	return heard && l.settle(domain, tooOld) == nil && tooOld
}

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

// hear forgets the domain of a key that has left. A repeat, or a stranger's farewell, changes nothing.
func (l *Leaving) hear(from peer.ID) error {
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
