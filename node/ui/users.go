package ui

import (
	"context"
	"html/template"
	"math"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/troth-node/troth/node/chart"
	"github.com/troth-node/troth/node/contract"
)

const (
	rowsPerPage = 50
	// maxEntries is how far back in a user's log the page looks.
	maxEntries = 1000
	// Of the role changes the latest are shown, each with its latest causes.
	maxChanges, maxCauses = 20, 5
)

var operator = contract.Caller{Kind: contract.AdminCaller}

type usersPage struct {
	contract.Users
	Graph roleGraph
}

func (s *Site) users(_ context.Context, values url.Values) (usersPage, error) {
	users, err := s.node.Users.List(contract.UsersQuery{Search: values.Get("search"), Role: values.Get("role"), After: values.Get("after"), Limit: rowsPerPage})
	return usersPage{users, newRoleGraph(s.node.Policy.Roles())}, err
}

func (s *Site) guests(_ context.Context, values url.Values) (contract.Guests, error) {
	return s.node.Guests.List(contract.GuestsQuery{Search: values.Get("search"), After: values.Get("after"), Limit: rowsPerPage})
}

type servicesPage struct {
	Services []contract.Service
	Pager    pager
}

func (s *Site) services(_ context.Context, values url.Values) (p servicesPage, _ error) {
	search := strings.ToLower(values.Get("search"))
	p.Services, p.Pager = paged(slices.DeleteFunc(s.node.Services.List(operator).Services, func(service contract.Service) bool {
		return !strings.Contains(strings.ToLower(service.Name+"\n"+service.Kind), search)
	}), values, rowsPerPage)
	return p, nil
}

type userPage struct {
	contract.User
	Timeline template.HTML
	Changes  []roleChange
	Ratings  []contract.Entry
}

type roleChange struct {
	contract.Entry
	Causes []contract.Entry
}

func (s *Site) user(ctx context.Context, values url.Values) (p userPage, err error) {
	if p.User, err = s.node.Users.Get(operator, contract.UserQuery{Name: values.Get("name")}); err != nil {
		return p, err
	}
	log, err := s.node.Journal.ReadContext(ctx, operator, contract.LogQuery{User: p.Name, Limit: maxEntries})
	if err != nil {
		return p, err
	}
	// A guest may have the same name, and a grant abroad tells the trust that the host had.
	entries := slices.DeleteFunc(log.Entries, func(e contract.Entry) bool {
		return e.Guest || e.Trust == nil || e.Kind == "grant" || e.Kind == "refusal"
	})
	changes, at := make([]chart.Point, len(entries)), math.Inf(1)
	for i, e := range entries {
		if e.Dealt != nil { // jobs are recorded long after they end
			e.Time = *e.Dealt
		}
		at = min(at, float64(e.Time.Unix()))
		changes[len(entries)-1-i] = chart.Point{X: at, Y: *e.Trust}
		if e.Kind == "role" && len(p.Changes) < maxChanges {
			p.Changes = append(p.Changes, roleChange{e, causes(e, entries[i+1:])})
		} else if e.Kind == "rating" && len(p.Ratings) < rowsPerPage/2 {
			p.Ratings = append(p.Ratings, e)
		}
	}
	p.Timeline, err = s.timeline("Trust in "+p.Name+" over time", changes, p.Trust, bandsOf(s.node.Policy.Roles(), p.Assigned))
	return p, err
}

// causes returns the latest ratings since the change before that moved the trust the way it went. Both lists are newest first.
func causes(change contract.Entry, earlier []contract.Entry) (ratings []contract.Entry) {
	if before := slices.IndexFunc(earlier, func(e contract.Entry) bool { return e.Kind == "role" }); before >= 0 {
		earlier = earlier[:before+1]
	}
	var way float64
	for i, e := range earlier {
		if e.Kind != "rating" || e.Retracted || len(ratings) == maxCauses {
			continue
		}
		step := *e.Score - *e.Trust
		if i+1 < len(earlier) {
			step = *e.Trust - *earlier[i+1].Trust
		}
		if way == 0 {
			if way = *change.Trust - *e.Trust; way == 0 {
				way = step
			}
		}
		if step*way > 0 {
			ratings = append(ratings, e)
		}
	}
	return ratings
}

func (s *Site) journal(ctx context.Context, values url.Values) (contract.Log, error) {
	q := contract.LogQuery{
		User: values.Get("user"), Domain: values.Get("domain"), Service: values.Get("service"), Kind: values.Get("kind"),
		Since: values.Get("since"), Until: values.Get("until"), Limit: 2 * rowsPerPage,
	}
	q.Before, _ = strconv.ParseUint(values.Get("before"), 10, 64) // anything else is the first page
	return s.node.Journal.ReadContext(ctx, operator, q)
}
