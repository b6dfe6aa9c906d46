package ui

import (
	"cmp"
	"context"
	"net/url"
	"slices"

	"github.com/troth-node/troth/node/contract"
)

const (
	domainsPerPage = 250
	// silentAfter is how many heartbeats a member may miss.
	silentAfter = 3
)

// ranked is a domain with what an operator should notice about it.
type ranked struct {
	contract.Standing
	Member, Silent bool
}

func (s *Site) rank(standing contract.Standing, members map[string]bool) ranked {
	r := ranked{Standing: standing, Member: members[standing.Domain]}
	r.Silent = r.Member && (r.VectorTime == nil || s.node.Now().Sub(*r.VectorTime) > silentAfter*s.node.Config().Mesh.Heartbeat)
	return r
}

func (s *Site) members() map[string]bool {
	members := map[string]bool{}
	for _, d := range s.node.Members.List().Domains {
		if d.State == "member" {
			members[d.Domain] = true
		}
	}
	return members
}

type overview struct {
	Status                                 contract.Status
	Alerts, MoreAlerts                     []contract.Alert
	AlertCount                             int
	Domains                                []ranked
	Pager                                  pager
	Low, Turned, Disputed, Silent, Doubted int
	Heat                                   *heatMap
	// Alone is set if the node knows no other domain. The overview then shows the report on its own users' jobs.
	Alone *reportPage
}

func (s *Site) overview(ctx context.Context, values url.Values) (overview, error) {
	const alertsShown, alertsListed, idlestShown = 4, 200, 10
	standings, alerts, members := s.node.Trust.View().Domains, s.node.Journal.Alerts(), s.members()
	view, shown := s.node.Trust.Latest(), min(len(alerts.Alerts), alertsShown)
	o := overview{
		Status: s.node.Status(), Heat: newHeatMap(view),
		Alerts: alerts.Alerts[:shown], MoreAlerts: alerts.Alerts[shown:min(len(alerts.Alerts), alertsListed)], AlertCount: alerts.Total,
	}
	if o.Status.Members == 0 && len(standings) == 0 {
		report, err := s.reportOf(ctx, nil, idlestShown)
		o.Alone = &report
		return o, err
	}
	count := func(n *int, holds bool) {
		if holds {
			*n++
		}
	}
	for _, standing := range standings {
		r := s.rank(standing, members)
		o.Domains = append(o.Domains, r)
		count(&o.Low, r.Trust < 0.5)
		count(&o.Turned, r.Turned)
		count(&o.Disputed, r.Disputed)
		count(&o.Silent, r.Silent)
		count(&o.Doubted, r.Doubted)
	}
	slices.SortStableFunc(o.Domains, func(a, b ranked) int { return cmp.Compare(b.Trust, a.Trust) })
	if only, ok := filters[values.Get("only")]; ok {
		o.Domains = slices.DeleteFunc(o.Domains, func(r ranked) bool { return !only(r) })
	}
	o.Domains, o.Pager = paged(o.Domains, values, domainsPerPage)
	return o, nil
}

var filters = map[string]func(ranked) bool{
	"distrusted": func(r ranked) bool { return r.Trust < 0.5 },
	"turned":     func(r ranked) bool { return r.Turned },
	"disputed":   func(r ranked) bool { return r.Disputed },
	"doubted":    func(r ranked) bool { return r.Doubted },
	"silent":     func(r ranked) bool { return r.Silent },
}
