package federation

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/mesh"
	"github.com/troth-node/troth/protocol/wire"
)

// maxRechecked is the largest number of members that are asked in one round.
const maxRechecked = 16

// absences finds the members that stay unreachable. A node keeps links to only a few members, and polling all
// the others would cost too much in a large federation. It therefore polls only the suspects: members that
// have failed to answer a request, or whose vector is overdue.
type absences struct {
	links *Links

	mu       sync.Mutex
	suspects map[peer.ID]absence
}

// absence records when a suspect was last asked, and since when it has not answered. Both are steady times,
// and since is zero until a recheck has failed.
type absence struct {
	asked, since time.Time
	cause        error
}

// suspect marks a member to be rechecked if err shows that a request to it went unanswered.
func (a *absences) suspect(id peer.ID, err error) {
	if answered(err) || errors.Is(err, context.Canceled) {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if _, known := a.suspects[id]; !known {
		a.suspects[id] = absence{}
	}
}

func answered(err error) bool {
	_, refused := errors.AsType[mesh.Refusal](err)
	return err == nil || refused
}

// recheck asks the suspects that have waited longest.
func (a *absences) recheck(ctx context.Context) {
	l := a.links
	book, now := l.members.Book(), l.clock.Read()
	for _, r := range book.Members() {
		a.suspect(r.Peer, l.mesh().Trouble(r.Peer))
		if d := l.archive.Document(wire.KindVector, r.Domain); d != nil && now.Machine.Sub(d.Time) > 3*l.settings.Heartbeat {
			a.suspect(r.Peer, errors.New("it has fallen silent"))
		}
	}
	a.mu.Lock()
	due := slices.SortedFunc(maps.Keys(a.suspects), func(x, y peer.ID) int { return a.suspects[x].asked.Compare(a.suspects[y].asked) })
	a.mu.Unlock()
	var asking sync.WaitGroup
	for _, id := range due[:min(len(due), maxRechecked)] {
		asking.Go(func() {
			var err error
			if name, isMember := book.MemberAt(id); isMember {
				err = l.clockOf(ctx, name).Trouble
			}
			a.mu.Lock()
			defer a.mu.Unlock()
			if answered(err) {
				delete(a.suspects, id)
			} else {
				a.suspects[id] = absence{asked: now.Steady, since: cmp.Or(a.suspects[id].since, now.Steady), cause: err}
			}
		})
	}
	asking.Wait()
}

// lasting returns the absences that are long enough to be reported, by the member's name.
func (a *absences) lasting() map[string]absence {
	a.mu.Lock()
	defer a.mu.Unlock()
	lasting, now := map[string]absence{}, a.links.clock.Steady()
	for id, s := range a.suspects {
		if name, isMember := a.links.members.Book().MemberAt(id); isMember && !s.since.IsZero() && now.Sub(s.since) >= a.links.settings.UnreachableAfter {
			lasting[name] = s
		}
	}
	return lasting
}

// Unreachable returns, in order, the members that have not answered for mesh.unreachable_after.
func (l *Links) Unreachable() []string { return slices.Sorted(maps.Keys(l.absences.lasting())) }

// absenceAlerts returns an alert for each unreachable member. If this node is itself cut off from several
// members it returns none, because the alert "isolated" already covers them all.
func (f *Federation) absenceAlerts() (alerts []contract.Alert) {
	if len(f.isolation.alerts()) > 0 && len(f.Members.Book().Members()) > 1 {
		return nil
	}
	lasting := f.Links.absences.lasting()
	for _, name := range slices.Sorted(maps.Keys(lasting)) {
		alerts = append(alerts, contract.Alert{Kind: "unreachable", Domain: name, Message: fmt.Sprintf(
			"%s has not answered since %s, so your users cannot get grants there, and ratings for it are queued (%s). Ask its operator whether the node is running",
			name, lasting[name].since.Add(f.Links.clock.Leap()).UTC().Format("2006-01-02 15:04 UTC"), wire.Plain(lasting[name].cause.Error()))})
	}
	return alerts
}
