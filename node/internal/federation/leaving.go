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
			return contract.Conflict.Errorf("this domain has no members, and no former one waits to be told, so there is nothing to leave")
		}
		for _, r := range b.Members() {
			former = append(former, r.Domain)
		}
		b.Leave()
		return nil
	}, nodedir.Change{Record: func(tx *ledger.Tx) error {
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
func (l *Leaving) tell(ctx context.Context) (tooOld []string) {
	var mu sync.Mutex
	var asking errgroup.Group
	asking.SetLimit(maxAsking)
	for domain := range l.ledger.Former.All() {
		if !l.Owes(domain) || !l.drained(domain) {
			continue
		}
		asking.Go(func() error {
			_, err := l.links.askFormer(ctx, domain, &pb.Request{Body: &pb.Request_Farewell{Farewell: &pb.Farewell{}}})
			old := mesh.CodeOf(err) == pb.RefusalCode_REFUSAL_CODE_UNKNOWN_REQUEST
			if (err == nil || old || mesh.CodeOf(err) == pb.RefusalCode_REFUSAL_CODE_NOT_ADMITTED) && l.settle(domain, old) == nil && old {
				mu.Lock()
				defer mu.Unlock()
				tooOld = append(tooOld, domain)
			}
			return nil
		})
	}
	_ = asking.Wait() // none fails: one that has not heard is tried again
	return tooOld
}

func (l *Leaving) settle(domain string, tooOld bool) error {
	return l.ledger.Update(func(tx *ledger.Tx) error {
		contact, _ := l.ledger.Former.Read(tx, domain)
		if !contact.Farewell {
			return nil
		}
		contact.Farewell = false
		l.ledger.Former.Put(tx, domain, contact)
		if tooOld {
			tx.Record(ledger.Entry{Time: l.clock.Now(), Kind: ledger.KindAlert, Domain: domain, Reason: domain + " runs a release that knows of no leaving: ask its operator to forget this domain"})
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
	}, nodedir.Change{Record: func(tx *ledger.Tx) error {
		tx.Act(ledger.DomainActor(domain))
		tx.Record(ledger.Entry{Time: l.clock.Now(), Kind: ledger.KindAdmin, Domain: domain, Reason: domain + " has left the federation"})
		return nil
	}})
	if errors.Is(err, errUnknown) {
		return nil
	}
	return err
}
