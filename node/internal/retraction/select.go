package retraction

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/protocol/wire"
)

const byService, byUser = string(contract.ServiceCaller), string(contract.UserCaller)

// orderOf checks the operator's request.
func (r *Retractor) orderOf(by ledger.Actor, request contract.Retraction) (ledger.Retraction, error) {
	order := ledger.Retraction{By: string(request.By), Reason: wire.Plain(request.Reason), Actor: by}
	selects := request.Service != "" || request.Domain != "" || request.User != ""
	switch err := wire.CheckNote("reason", request.Reason); {
	case err != nil:
		return order, contract.Invalid.Wrap(err)
	case order.By != "" && order.By != byService && order.By != byUser:
		return order, contract.Invalid.Errorf(`"by" must be service or user`)
	case len(request.Grants)+len(request.Ratings)+len(request.Jobs) > contract.MaxRetractedGrants:
		return order, contract.TooLarge.Errorf("a retraction names at most %d grants, ratings or jobs: select more by service and time", contract.MaxRetractedGrants)
	case len(request.Jobs) > 0 && (len(request.Grants)+len(request.Ratings) > 0 || selects || request.Until != ""):
		return order, contract.Invalid.Errorf("jobs cannot be combined with another way of selecting ratings; only a start time (--since) may be added, for job ids that have been reused")
	case len(request.Jobs) > 0:
		order.Jobs = slices.Compact(slices.Sorted(slices.Values(request.Jobs)))
		order.Since, err = clock.ParseMoment(request.Since, r.cfg.Clock.Now())
		return order, err
	case len(request.Ratings) > 0 && (len(request.Grants) > 0 || selects || request.Since != "" || request.Until != ""):
		return order, contract.Invalid.Errorf("single ratings cannot be combined with another way of selecting ratings")
	case len(request.Ratings) > 0:
		order.Ratings = slices.Compact(slices.Sorted(slices.Values(request.Ratings)))
		return order, nil
	case len(request.Grants) > 0 && (selects || request.Since != "" || request.Until != ""):
		return order, contract.Invalid.Errorf("give either grants, or a service, a domain or a user and a time")
	case len(request.Grants) > 0:
		order.Grants = slices.Compact(slices.Sorted(slices.Values(request.Grants)))
		return order, r.checkGrants(order)
	case !selects || request.Since == "":
		return order, contract.Invalid.Errorf("name the grants, or else a service, a domain or a user together with a start time (--since)")
	}
	return order, cmp.Or(r.readTimes(&order, request), contract.Invalid.Wrap(r.readNames(&order, request)))
}

func (r *Retractor) readTimes(order *ledger.Retraction, request contract.Retraction) error {
	now := r.cfg.Clock.Now()
	since, badSince := clock.ParseMoment(request.Since, now)
	until, badUntil := clock.ParseMoment(request.Until, now)
	order.Since, order.Until = since, until
	switch show := func(t time.Time) string { return t.UTC().Format(time.RFC3339) }; {
	case badSince != nil || badUntil != nil:
		return cmp.Or(badSince, badUntil)
	case !until.IsZero() && until.Before(since):
		return contract.Invalid.Errorf("the time range is reversed: it begins at %s and ends at %s", show(since), show(until))
	case until.Equal(since):
		return contract.Invalid.Errorf("the time range is empty: it begins and ends at %s", show(since))
	case since.After(now.Add(wire.MaxClockSkew)):
		return contract.Invalid.Errorf("the time range is empty: it begins in the future, at %s (a time without a zone is UTC)", show(since))
	}
	return nil
}

func (r *Retractor) readNames(order *ledger.Retraction, request contract.Retraction) (err error) {
	domains := []string{request.Domain}
	if request.Service != "" || request.User != "" {
		order.By = cmp.Or(order.By, byService)
	}
	service, host, _ := strings.Cut(request.Service, "@")
	if request.Service != "" && service != "*" {
		order.Service, err = service, wire.CheckLabel("service", service)
	}
	if host != "" && !strings.EqualFold(host, r.cfg.Domain) {
		order.Received, domains = order.By == byService, append(domains, host)
	}
	if home, user, isGuest, badGuest := wire.ParseGuest(request.User); isGuest {
		order.User, order.Guest, domains, err = user, true, append(domains, home), cmp.Or(err, badGuest)
	} else if request.User != "" {
		order.User, err = r.cfg.UserName(request.User), cmp.Or(err, wire.CheckUser(request.User))
	}
	for _, text := range slices.DeleteFunc(domains, func(text string) bool { return text == "" }) {
		domain, badDomain := wire.ParseDomain(text)
		if order.Domain != "" && domain != order.Domain {
			badDomain = cmp.Or(badDomain, contract.Invalid.Errorf("no rating is between this domain and both %s and %s", order.Domain, domain))
		}
		order.Domain, err = domain, cmp.Or(err, badDomain)
	}
	return err
}

// ratingsOf counts the ratings of a grant that an order can retract. If there are none, the error says why.
func (r *Retractor) ratingsOf(id string, order ledger.Retraction) (n int, err error) {
	g, err := r.cfg.Grant(id)
	if err != nil {
		return 0, err
	}
	byGuest := g.Home != r.cfg.Domain
	if order.By != byUser {
		n += int(g.Further.Count)
		if g.ByService != nil {
			n++ // one too many, if a further rating was sent as the service's own
		}
	}
	if g.ByUser != nil && order.By != byService && !byGuest {
		n++
	}
	switch {
	case n > 0:
		return n, nil
	case byGuest && (order.By == byUser || order.By == "" && g.ByUser != nil):
		return 0, contract.Forbidden.Errorf("the user's rating of the grant %s is another domain's: only %s can take it back", id, g.Home)
	}
	return 0, contract.NotFound.Errorf("the grant %s has no rating%s to take back", id, map[string]string{byService: " by the service", byUser: " by the user"}[order.By])
}

func (r *Retractor) checkGrants(order ledger.Retraction) error {
	for _, id := range order.Grants {
		if _, err := r.ratingsOf(id, order); err != nil {
			return err
		}
	}
	return nil
}

// find returns the ratings that an operator's order selects, those that are retracted already included.
func (r *Retractor) find(ctx context.Context, order ledger.Retraction) ([]ledger.Entry, error) {
	if len(order.Ratings) > 0 {
		return r.findSingle(order)
	}
	q := ledger.Query{Kind: ledger.KindRating, User: order.User, Domain: order.Domain, Before: order.Last + 1, Limit: contract.MaxRetractedRatings + 1}
	if len(order.Grants) == 0 {
		q.Since = order.Since.Add(-wire.MaxClockSkew) // no dealing is recorded much before it takes place
	} else {
		q.Limit = 0 // the search ends with the last of them
		for _, id := range order.Grants {
			n, _ := r.ratingsOf(id, order) // one that has been pruned since has none
			q.Limit += n
		}
	}
	return r.cfg.Ledger.Search(ctx, q, func(e ledger.Entry) bool { return selects(order, e) })
}

func (r *Retractor) findSingle(order ledger.Retraction) (found []ledger.Entry, _ error) {
	for _, seq := range order.Ratings {
		e, exists, err := r.cfg.Ledger.EntryAt(seq)
		if err != nil {
			return nil, err
		} else if exists && selects(order, e) {
			found = append(found, e)
		}
	}
	return found, nil
}

func selects(order ledger.Retraction, e ledger.Entry) bool {
	switch {
	case e.Dealing == nil, order.By != "" && (order.By == byUser) != e.ByUser(), e.Received() && e.ByUser():
		return false
	case len(order.Ratings) > 0:
		return true
	case len(order.Jobs) > 0:
		return e.Dealing.Job != nil && namedJob(order.Jobs, e.Dealing.Job.ID) != "" && !e.Dealing.Time.Add(e.Leap).Before(order.Since)
	case len(order.Grants) > 0:
		_, named := slices.BinarySearch(order.Grants, e.Grant)
		return named
	case order.User != "" && order.Guest != e.Guest, order.Service != "" && order.Service != e.Service:
		return false
	}
	// A user's ratings from other domains are set aside with the rest, as an appeal asks. A service's name alone means one of this domain's.
	switch everywhere := order.User != "" && order.Service == "" && !order.Received; {
	case !everywhere && e.Received() != order.Received, order.Service != "" && order.Domain == "" && e.Host() != "":
		return false
	}
	at := e.Dealing.Time.Add(e.Leap)
	return !at.Before(order.Since) && (order.Until.IsZero() || !at.After(order.Until))
}

// namedJob returns the one of some sorted ids that names a job: its own, or that of its array or heterogeneous job. It returns "" if none does.
func namedJob(ids []string, job string) string {
	whole := job
	if i := strings.LastIndexAny(job, "_+"); i >= 0 {
		whole = job[:i]
	}
	for _, id := range []string{job, whole} {
		if _, named := slices.BinarySearch(ids, id); named {
			return id
		}
	}
	return ""
}

// checkFound returns an error if a search found too many ratings, or missed one that the operator named.
func (r *Retractor) checkFound(order ledger.Retraction, found []ledger.Entry) error {
	if len(found) > contract.MaxRetractedRatings {
		return contract.TooLarge.Errorf("that selects more than %d ratings, which is the limit: narrow the time range", contract.MaxRetractedRatings)
	}
	for _, id := range order.Grants {
		if !slices.ContainsFunc(found, func(e ledger.Entry) bool { return e.Grant == id }) {
			return contract.NotFound.Errorf("the rating of the grant %s is older than the log, so it cannot be taken back", id)
		}
	}
	for _, id := range order.Jobs {
		if !slices.ContainsFunc(found, func(e ledger.Entry) bool { return namedJob([]string{id}, e.Dealing.Job.ID) != "" }) {
			return contract.NotFound.Errorf(`the log has no job %.60q: it may not have been ingested yet, or an earlier release ingested it. Write a job of a named cluster as CLUSTER:ID`, id)
		}
	}
	for _, seq := range order.Ratings {
		if !slices.ContainsFunc(found, func(e ledger.Entry) bool { return e.Seq == seq }) {
			return contract.NotFound.Errorf(`the entry #%d of the log is not a rating that this domain can take back; "troth log --kind rating" lists the ratings`, seq)
		}
	}
	if len(found) == 0 {
		return contract.NotFound.Errorf("the log has no such rating in that time range. A job is dated by its end, " +
			"a time without a zone is UTC, and another domain's service is named as NAME@DOMAIN")
	}
	return nil
}
