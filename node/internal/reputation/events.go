package reputation

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
)

// This file reports how the trust in a domain has moved, and finds in the log what has moved it.

const (
	// leastMove is the change of a trust that makes an event.
	leastMove = 0.03
	// maxEvents bounds the events of one domain, of which the latest are kept, and maxCauses the entries that are read for them.
	maxEvents, maxCauses = 50, 50_000
	// maxHistorySamples bounds the samples of a reply about all domains.
	maxHistorySamples = 200_000
)

// Histories returns how the trust in one domain has moved, with its events, or how that in each has.
func (r *Reputation) Histories(ctx context.Context, q contract.HistoryQuery) (contract.Histories, error) {
	since, err := r.parseSince(q.Since)
	if err != nil {
		return contract.Histories{}, err
	}
	view, now := r.current(), r.cfg.Clock.Read()
	out := contract.Histories{Since: since.UTC(), Until: now.Machine.UTC(), Histories: []contract.History{}}
	historyOf := func(domain string) contract.History {
		h := contract.History{Domain: domain, History: r.history.merged(domain, since.Add(-now.Leap())), Events: []contract.Event{}}
		for i := range h.History {
			h.History[i].Time = h.History[i].Time.Add(now.Leap())
		}
		return h
	}
	if q.Domain != "" {
		e, err := r.Explain(contract.DomainQuery{Domain: q.Domain})
		if err != nil {
			return out, err
		}
		h := historyOf(e.Domain)
		h.Events, err = r.eventsOf(ctx, h, since)
		out.Histories = append(out.Histories, h)
		return out, err
	}
	samples := 0
	for _, s := range view.Domains {
		h := historyOf(s.Domain)
		if samples += len(h.History); samples > maxHistorySamples {
			return out, contract.TooLarge.Errorf("the history of all domains is over the limit of %d samples: name a domain, or a shorter time", maxHistorySamples)
		}
		out.Histories = append(out.Histories, h)
	}
	return out, nil
}

// eventsOf returns the events in a domain's history: the operator's actions, the alerts, and each change of trust
// together with the ratings given here since the previous change.
func (r *Reputation) eventsOf(ctx context.Context, h contract.History, since time.Time) ([]contract.Event, error) {
	ctx, cancel := context.WithTimeout(ctx, commandSearch)
	defer cancel()
	entries, err := r.cfg.Ledger.Search(ctx, ledger.Query{Domain: h.Domain, Since: since, Limit: maxCauses}, func(e ledger.Entry) bool {
		return e.Kind == ledger.KindRetraction || e.Kind == ledger.KindRating && !e.Received() || (e.Kind == ledger.KindAdmin || e.Kind == ledger.KindAlert) && e.Grant == ""
	})
	if err != nil && !errors.Is(err, context.DeadlineExceeded) {
		return nil, err
	}
	slices.Reverse(entries)
	events := []contract.Event{}
	for _, e := range entries {
		if e.Kind == ledger.KindAdmin || e.Kind == ledger.KindAlert {
			events = append(events, contract.Event{Time: e.Time.UTC(), Text: strings.TrimPrefix(e.User+": ", ": ") + e.Reason})
		}
	}
	for last, i := 0, 1; i < len(h.History); i++ {
		if move := describeMove(h.History[last], h.History[i]); move != "" {
			end := h.History[i].Time.Add(time.Second) // a sample stands for a whole second
			n, _ := slices.BinarySearchFunc(entries, end, func(e ledger.Entry, t time.Time) int { return e.Time.Compare(t) })
			events = append(events, contract.Event{Time: end.Add(-time.Millisecond), Text: move + ", " + describeCauses(entries[:n], end)})
			entries, last = entries[n:], i
		}
	}
	slices.SortStableFunc(events, func(a, b contract.Event) int { return a.Time.Compare(b.Time) })
	return events[max(0, len(events)-maxEvents):], nil
}

// describeMove words the trusts that have moved by leastMove or more, or returns "" if none has.
func describeMove(from, to contract.Sample) string {
	var moves []string
	add := func(name string, before, after *float64) {
		if before != nil && after != nil && math.Abs(*after-*before) >= leastMove {
			moves = append(moves, fmt.Sprintf("%s went from %.2f to %.2f", name, *before, *after))
		}
	}
	add("the trust", &from.Trust, &to.Trust)
	add("the trust as a host", from.AsHost, to.AsHost)
	add("the trust as a home", from.AsHome, to.AsHome)
	return strings.Join(moves, " and ")
}

// describeCauses sums up the entries that came before a move. The node does not record what each of the members' vectors has changed.
func describeCauses(entries []ledger.Entry, moved time.Time) string {
	var causes []string
	var worst ledger.Entry
	counts, sum := map[ledger.Kind]int{}, 0.0
	for _, e := range entries {
		if counts[e.Kind]++; e.Kind != ledger.KindRating {
			continue
		}
		if sum += e.Dealing.Score; worst.Dealing == nil || e.Dealing.Score < worst.Dealing.Score {
			worst = e
		}
	}
	if n := counts[ledger.KindRating]; n > 0 {
		causes = append(causes, fmt.Sprintf("ratings given here (%d, with a mean of %.2f)", n, sum/float64(n)))
		if worst.Dealing.Score < badScore && worst.User != "" {
			causes[0] += fmt.Sprintf(", the worst about %.100s on %s", worst.User, worst.Service)
		}
	}
	if n := counts[ledger.KindRetraction]; n > 0 {
		causes = append(causes, fmt.Sprintf("retractions (%d)", n))
	}
	if slices.ContainsFunc(entries, func(e ledger.Entry) bool { return e.Kind == ledger.KindAdmin && moved.Sub(e.Time) < 2*time.Second }) { // an action takes effect at once
		causes = append(causes, "the operator's action")
	}
	if len(causes) == 0 {
		return "because other domains' reports or probes have changed, or ratings have aged"
	}
	return "after " + strings.Join(causes, " and ")
}
