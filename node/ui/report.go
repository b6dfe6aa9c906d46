package ui

import (
	"cmp"
	"context"
	"html/template"
	"net/url"
	"sync"
	"time"

	"github.com/troth-node/troth/node/chart"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/pace"
)

// A report is shown again for reportReuse times as long as it took to make. Open pages refresh themselves, and must not keep the node busy.
const reportReuse = 20

// lastReport holds the report that was made last.
type lastReport struct {
	mu     sync.Mutex
	query  contract.ReportQuery
	report contract.Report
	until  time.Time
}

type reportPage struct {
	contract.Report
	Chart template.HTML
	Pager pager
}

func (s *Site) report(ctx context.Context, values url.Values) (reportPage, error) {
	return s.reportOf(ctx, values, rowsPerPage)
}

func (s *Site) reportOf(ctx context.Context, values url.Values, rows int) (p reportPage, err error) {
	if p.Report, err = s.recentReport(ctx, contract.ReportQuery{Since: values.Get("since"), By: cmp.Or(values.Get("by"), "user")}); err != nil {
		return p, err
	}
	p.Rows, p.Pager = paged(p.Rows, values, rows)
	p.Chart, err = hoursByDay(p.Days)
	return p, err
}

func (s *Site) recentReport(ctx context.Context, q contract.ReportQuery) (contract.Report, error) {
	last := s.lastReport
	last.mu.Lock()
	defer last.mu.Unlock()
	start := pace.Now()
	if last.query == q && start.Before(last.until) {
		return last.report, nil
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	report, err := s.node.Journal.Report(ctx, q)
	if err == nil {
		last.query, last.report, last.until = q, report, pace.Now().Add(reportReuse*pace.Since(start))
	}
	return report, err
}

// hoursByDay draws the core-hours of the jobs that have ended on each day.
func hoursByDay(days []contract.ReportRow) (template.HTML, error) {
	const day = 24 * 60 * 60
	held, idle := chart.Line{Name: "held"}, chart.Line{Name: "idle"}
	add := func(x float64, row contract.ReportRow) {
		held.Points, idle.Points = append(held.Points, chart.Point{X: x, Y: row.CoreHours}), append(idle.Points, chart.Point{X: x, Y: row.IdleCoreHours})
	}
	for i, row := range days {
		date, err := time.Parse(time.DateOnly, row.Name)
		if err != nil {
			return "", err
		}
		x := float64(date.Unix())
		if i > 0 {
			if previous := held.Points[len(held.Points)-1].X; x-previous > day { // no job has ended on the days between
				add(previous+day, contract.ReportRow{})
				add(x-day, contract.ReportRow{})
			}
		}
		add(x, row)
	}
	return chart.Chart{
		Title: "Core-hours by day", X: "the day on which jobs ended, UTC", Lines: []chart.Line{held, idle},
		Label: func(x float64) string { return time.Unix(int64(x), 0).UTC().Format("2 Jan") },
	}.Inline()
}
