package node

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// Limits of a page of the log.
const (
	defaultLogPage = 50
	maxLogPage     = 10_000
)

// Journal tells the operator what has happened, and what waits.
type Journal struct {
	*core
	courier *courier
	trust   *Trust
}

// Log returns a page of the log, newest first.
func (j *Journal) Log(q contract.LogQuery) (contract.Log, error) {
	since, badSince := parseMoment(q.Since)
	until, badUntil := parseMoment(q.Until)
	switch kind := ledger.Kind(q.Kind); {
	case badSince != nil || badUntil != nil:
		return contract.Log{}, cmp.Or(badSince, badUntil)
	case q.Limit < 0 || q.Limit > maxLogPage:
		return contract.Log{}, contract.Invalid.Errorf("the limit must be from 1 to %d", maxLogPage)
	case kind != "" && !slices.Contains(ledger.Kinds(), kind):
		return contract.Log{}, contract.Invalid.Errorf("the kind must be one of %s", ledger.Kinds())
	}
	entries, next, err := j.ledger.Entries(ledger.Query{
		User: j.userNamed(q.User), Domain: strings.ToLower(q.Domain), Kind: ledger.Kind(q.Kind), Since: since, Until: until, Before: q.Before, Limit: cmp.Or(q.Limit, defaultLogPage),
	})
	page := contract.Log{Entries: make([]contract.Entry, len(entries)), Next: next}
	for i, e := range entries {
		page.Entries[i] = contract.Entry{
			Seq: e.Seq, Time: e.Time.UTC(), Kind: string(e.Kind), Reason: e.Reason, User: e.User, Domain: e.Domain, Guest: e.Guest,
			Service: e.Service, Grant: e.Grant, Role: e.Role, Trust: e.Trust, Shadow: e.Shadow,
		}
		if e.Dealing != nil {
			page.Entries[i].Score, page.Entries[i].Weight, page.Entries[i].Dealt = &e.Dealing.Score, &e.Dealing.Weight, &e.Dealing.Time
		}
	}
	return page, err
}

func parseMoment(text string) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	if ago, err := config.ParseDuration(text); err == nil {
		return time.Now().Add(-ago), nil
	}
	for _, layout := range []string{time.RFC3339, time.DateTime, "2006-01-02 15:04", time.DateOnly} {
		if t, err := time.Parse(layout, text); err == nil {
			return t, nil
		}
	}
	return time.Time{}, contract.Invalid.Errorf("%.40q is neither a time such as 2026-12-01T09:00:00Z or 2026-12-01 (UTC) nor an age such as 2h or 7d", text)
}

// Alerts returns what waits for the operator. It is read off the node's state, so an alert closes with its cause.
func (j *Journal) Alerts() contract.Alerts {
	all := slices.Concat(j.diskAlerts(), j.disputeAlerts(), j.domainAlerts(), j.userAlerts())
	return contract.Alerts{Alerts: append([]contract.Alert{}, all[:min(len(all), maxListed)]...), Total: len(all)}
}

func (j *Journal) diskAlerts() []contract.Alert {
	if space := j.ledger.Space(); space.Full() {
		return []contract.Alert{{Kind: "disk", Message: fmt.Sprintf("writes are refused: %d MiB are free, and %d MiB are needed", space.Free>>20, space.Reserve>>20)}}
	}
	return nil
}

func (j *Journal) disputeAlerts() (alerts []contract.Alert) {
	for _, s := range j.trust.current().Domains {
		if s.Dispute != nil {
			alerts = append(alerts, contract.Alert{Kind: "disputed", Domain: s.Domain, Message: disputeReason(s)})
		}
	}
	return alerts
}

func disputeReason(s trust.Standing) string {
	d := s.Dispute
	return fmt.Sprintf("%s is disputed: %d recommenders put it at %.2f and %d at %.2f; \"troth trust %[1]s\" shows the camps",
		s.Domain, len(d.For.Domains), d.For.Score, len(d.Against.Domains), d.Against.Score)
}

func (j *Journal) domainAlerts() (alerts []contract.Alert) {
	book := j.book()
	for _, r := range book.Introductions(j.archive.roster) {
		alert := contract.Alert{Kind: "pending", Domain: r.Domain, Message: fmt.Sprintf(
			"%s was introduced by %s: run \"troth domain approve %[1]s\" or \"troth domain block %[1]s\"", r.Domain, r.IntroducedBy)}
		if err := book.Clash(r.Identity); err != nil {
			alert.Kind, alert.Message = "clash", fmt.Sprintf("the key %s is refused: %v", r.Peer, err)
		}
		alerts = append(alerts, alert)
	}
	backlogs := j.courier.backlogs()
	for _, domain := range slices.Sorted(maps.Keys(backlogs)) {
		if b := backlogs[domain]; b.trouble != nil && book.IsMember(domain) {
			alerts = append(alerts, contract.Alert{Kind: "outbox", Domain: domain, Message: fmt.Sprintf(
				"ratings and notices wait for %s (%d): %s", domain, b.notices, wire.Plain(b.trouble.Error()))})
		}
	}
	return alerts
}

// userAlerts lists the users whom no role fits, the least trusted first.
func (j *Journal) userAlerts() []contract.Alert {
	type stuck struct {
		name string
		ledger.User
	}
	var users []stuck
	for name, u := range j.ledger.Users.All() {
		if u.Account.Stuck && !u.Suspended {
			users = append(users, stuck{name, u})
		}
	}
	slices.SortFunc(users, func(a, b stuck) int {
		return cmp.Or(cmp.Compare(a.Account.Trust, b.Account.Trust), cmp.Compare(a.name, b.name))
	})
	alerts, p := make([]contract.Alert, len(users)), j.policy()
	for i, u := range users[:min(len(users), maxListed)] {
		alerts[i] = contract.Alert{Kind: "role", User: u.name, Message: stuckReason(p, u.Account)}
	}
	return alerts
}
