package journal

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/protocol/record"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// sums accumulates the figures for one row of a report.
type sums struct {
	jobs, warnings, restrictions int
	all, before, after           trust.CoreTime
}

// reporter sums up the entries of a report, newest first.
type reporter struct {
	contract.Report
	total      sums
	rows, days map[string]*sums
	// warned holds when each user was first warned within the report's time.
	warned map[string]time.Time
	// unplaced is used in a report by account. A warning or restriction names no account, so it waits here
	// until the user's preceding job is read, and is then added to that job's account.
	unplaced map[string]*sums
}

// Report sums up the jobs that ended within a period and are still in the log.
func (j *Journal) Report(ctx context.Context, q contract.ReportQuery) (contract.Report, error) {
	now := j.cfg.Clock.Now()
	since, badSince := clock.ParseMoment(cmp.Or(q.Since, "30d"), now)
	until, badUntil := clock.ParseMoment(cmp.Or(q.Until, "0s"), now)
	r := reporter{
		Report: contract.Report{Since: since.UTC(), Until: until.UTC(), By: cmp.Or(q.By, "user")},
		rows:   map[string]*sums{}, days: map[string]*sums{}, warned: map[string]time.Time{}, unplaced: map[string]*sums{},
	}
	switch err := cmp.Or(badSince, badUntil); {
	case err != nil:
		return r.Report, err
	case !slices.Contains([]string{"user", "account", "service"}, r.By):
		return r.Report, contract.Invalid.Errorf(`"by" must be user, account or service`)
	case !since.Before(until):
		return r.Report, contract.Invalid.Errorf("the time range is empty: it begins at %s and ends at %s", r.Since.Format(time.RFC3339), r.Until.Format(time.RFC3339))
	}
	query := ledger.Query{Since: since.Add(-wire.MaxClockSkew), Before: j.cfg.Ledger.Last() + 1}
	for _, take := range []func(ledger.Entry){r.findWarning, r.take} {
		if err := j.cfg.Ledger.Walk(ctx, query, take); err != nil {
			return r.Report, err
		}
	}
	for _, s := range r.unplaced {
		rowOf(r.rows, "").addSanctions(s)
	}
	r.Total, r.Rows, r.Days = r.total.row("total"), rowsOf(r.rows), rowsOf(r.days)
	slices.SortStableFunc(r.Rows, func(a, b contract.ReportRow) int { return cmp.Compare(b.IdleCoreHours, a.IdleCoreHours) })
	return r.Report, nil
}

func (r *reporter) holds(t time.Time) bool { return !t.Before(r.Since) && !t.After(r.Until) }

func (r *reporter) findWarning(e ledger.Entry) {
	if e.Action == record.Warn && r.holds(e.Time) {
		r.warned[e.User] = e.Steady()
	}
}

func (r *reporter) take(e ledger.Entry) {
	user := e.User
	if e.Guest {
		user = wire.GuestName(e.Domain, e.User)
	}
	switch {
	case e.Kind == ledger.KindWaste && r.holds(e.Time):
		var s sums
		switch e.Action {
		case record.Warn:
			s.warnings++
		case record.Restrict:
			s.restrictions++
		default:
		}
		r.total.addSanctions(&s)
		rowOf(r.days, e.Time.UTC().Format(time.DateOnly)).addSanctions(&s)
		if r.By == "account" {
			rowOf(r.unplaced, user).addSanctions(&s)
		} else {
			rowOf(r.rows, r.nameOf(user, e)).addSanctions(&s)
		}
	case e.Dealing != nil && e.Dealing.Job != nil && !e.Retracted && r.holds(e.Dealing.Time.Add(e.Leap)):
		row := rowOf(r.rows, r.nameOf(user, e))
		for _, s := range []*sums{&r.total, row, rowOf(r.days, e.Dealing.Time.Add(e.Leap).UTC().Format(time.DateOnly))} {
			s.addJob(e.Dealing, r.warned[user])
		}
		if s := r.unplaced[user]; s != nil {
			row.addSanctions(s)
			delete(r.unplaced, user)
		}
	}
}

func (r *reporter) nameOf(user string, e ledger.Entry) string {
	switch r.By {
	case "account":
		return e.Dealing.Job.Account
	case "service":
		return e.Service
	}
	return user
}

func rowOf(rows map[string]*sums, name string) *sums {
	if rows[name] == nil {
		rows[name] = &sums{}
	}
	return rows[name]
}

func (s *sums) addSanctions(other *sums) {
	s.warnings, s.restrictions = s.warnings+other.warnings, s.restrictions+other.restrictions
}

func (s *sums) addJob(d *ledger.Dealing, warned time.Time) {
	t := d.Job.CoreTime()
	s.jobs++
	s.all.Add(&t)
	switch {
	case warned.IsZero():
	case d.Job.Submitted(d.Time).After(warned):
		s.after.Add(&t)
	default:
		s.before.Add(&t)
	}
}

func (s *sums) row(name string) contract.ReportRow {
	efficiency := func(t trust.CoreTime) *float64 {
		if t.Held == 0 {
			return nil
		}
		return new(t.Efficiency())
	}
	return contract.ReportRow{
		Name: name, Jobs: s.jobs, CoreHours: s.all.Hours(), IdleCoreHours: s.all.IdleHours(), Efficiency: efficiency(s.all),
		Warnings: s.warnings, Restrictions: s.restrictions, EfficiencyBefore: efficiency(s.before), EfficiencyAfter: efficiency(s.after),
	}
}

// rowsOf returns some rows in the order of their names.
func rowsOf(all map[string]*sums) []contract.ReportRow {
	rows := []contract.ReportRow{}
	for _, name := range slices.Sorted(maps.Keys(all)) {
		rows = append(rows, all[name].row(name))
	}
	return rows
}
