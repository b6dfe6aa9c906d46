package journal

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/protocol/wire"
)

const defaultLogPage, maxLogPage = 50, 10_000

// Log returns a page of the log, newest first. A service gets only its own grants and the ratings that it has given.
func (j *Journal) Log(ctx context.Context, caller contract.Caller, q contract.LogQuery) (contract.Log, error) {
	own := caller.Kind == contract.ServiceCaller
	switch {
	case own && cmp.Or(q.Service, caller.Name) != caller.Name:
		return contract.Log{}, contract.Forbidden.Errorf("a service's token can read only the log entries of that service")
	case own:
		q.Service = caller.Name
	case caller.Kind != contract.AdminCaller && caller.Kind != contract.ReaderCaller:
		return contract.Log{}, contract.Forbidden.Errorf("a %s's token cannot read the log: use an admin's or a reader's token", caller.Kind)
	}
	query, guest, err := j.queryOf(q)
	if err != nil {
		return contract.Log{}, err
	}
	service, host, _ := strings.Cut(q.Service, "@")
	if host = strings.ToLower(host); host == j.cfg.Settings.Domain {
		host = ""
	}
	entries, next, err := j.cfg.Ledger.PageWhere(ctx, query, func(e ledger.Entry) bool {
		return (!guest || e.Guest) && (service == "" || e.Service == service && e.Host() == host) && (!own || concernsService(e))
	})
	page := contract.Log{Entries: make([]contract.Entry, len(entries)), Next: next}
	for i, e := range entries {
		page.Entries[i] = describe(e)
	}
	return page, err
}

// concernsService reports whether a service may read an entry. Users' ratings of the service are hidden from
// it, so that it cannot retaliate.
func concernsService(e ledger.Entry) bool {
	return e.Kind == ledger.KindGrant || e.Kind == ledger.KindRenewal || e.Kind == ledger.KindEnded || e.Kind == ledger.KindRating && !e.ByUser()
}

// queryOf checks a request and converts it to a ledger query. It also reports whether the request names a
// guest.
func (j *Journal) queryOf(q contract.LogQuery) (query ledger.Query, guest bool, err error) {
	now := j.cfg.Clock.Now()
	since, badSince := clock.ParseMoment(q.Since, now)
	until, badUntil := clock.ParseMoment(q.Until, now)
	home, user, guest, badGuest := wire.ParseGuest(q.User)
	query = ledger.Query{
		User: j.cfg.UserName(q.User), Domain: strings.ToLower(q.Domain), Kind: ledger.Kind(q.Kind), Since: since, Until: until, Before: q.Before, Limit: cmp.Or(q.Limit, defaultLogPage),
	}
	switch {
	case badSince != nil || badUntil != nil:
		err = cmp.Or(badSince, badUntil)
	case q.Limit < 0 || q.Limit > maxLogPage:
		err = contract.Invalid.Errorf("the limit must be from 1 to %d", maxLogPage)
	case q.Kind != "" && !slices.Contains(ledger.Kinds(), query.Kind):
		err = contract.Invalid.Errorf("the kind must be one of %s", ledger.Kinds())
	case guest && badGuest == nil && cmp.Or(query.Domain, home) != home:
		err = contract.Invalid.Errorf("the guest's home domain is %s, not %.100q: leave the domain out of the query", home, q.Domain)
	case guest:
		query.User, query.Domain, err = user, home, contract.Invalid.Wrap(badGuest)
	}
	return query, guest, err
}

func describe(e ledger.Entry) contract.Entry {
	out := contract.Entry{
		Seq: e.Seq, Time: e.Time.UTC(), Kind: string(e.Kind), Reason: e.Reason, User: e.User, Domain: e.Domain, Guest: e.Guest,
		Service: e.Service, Grant: e.Grant, Role: e.Role, Trust: e.Trust, Shadow: e.Shadow,
		ActorKind: e.Actor.Kind, Retracted: e.Retracted, Retracts: e.Retracts,
	}
	if e.Actor.Kind != "" {
		out.Actor = &e.Actor.Name
	}
	if e.Dealing != nil {
		out.Score, out.Weight, out.Dealt = &e.Dealing.Score, &e.Dealing.Weight, &e.Dealing.Time
	}
	return out
}
