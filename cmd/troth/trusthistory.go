package main

import (
	"cmp"
	"context"
	"math"
	"strings"
	"time"

	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
)

// This file shows how trust has moved: "troth trust --since".

// explainedHistory is the result for one domain, and viewHistory that for all.
type explainedHistory struct {
	contract.Explanation
	History []contract.Sample `json:"history"`
	Events  []contract.Event  `json:"events"`
}

type viewHistory struct {
	contract.View
	Histories []contract.History `json:"histories"`
}

func (c *cli) reportHistory(ctx context.Context, node *client.Client, e contract.Explanation, since string) error {
	span, err := node.Histories(ctx, contract.HistoryQuery{Domain: e.Domain, Since: since})
	if err != nil {
		return err
	}
	h := span.Histories[0]
	return report(c, explainedHistory{e, h.History, h.Events}, func(explainedHistory) {
		c.showVerdict(e)
		axis := axisOf(span)
		rows := [][]string{axis.row("trust", h.History, wholeTrust)}
		if e.Host != nil {
			rows = append(rows, axis.row("as a host", h.History, func(s contract.Sample) *float64 { return s.AsHost }),
				axis.row("as a home", h.History, func(s contract.Sample) *float64 { return s.AsHome }))
		}
		c.table(axis.header(""), rows)
		c.say("")
		if rows = nil; len(h.Events) == 0 {
			c.say("Nothing has changed this trust much in that time.")
			return
		}
		for _, event := range h.Events {
			rows = append(rows, []string{event.Time.Local().Format(time.DateTime), event.Text})
		}
		c.table("", rows)
	})
}

func (c *cli) reportHistories(ctx context.Context, node *client.Client, since string) error {
	view, err := node.Trust(ctx)
	if err != nil {
		return err
	}
	span, err := node.Histories(ctx, contract.HistoryQuery{Since: since})
	return reportUnless(c, err, viewHistory{view, span.Histories}, func(viewHistory) {
		if len(view.Domains) == 0 {
			c.showView(view)
			return
		}
		var rows [][]string
		axis := axisOf(span)
		for _, h := range span.Histories {
			rows = append(rows, axis.row(h.Domain, h.History, wholeTrust))
		}
		c.table(axis.header("DOMAIN"), rows)
	})
}

func wholeTrust(s contract.Sample) *float64 { return &s.Trust }

// chartWidth is how many characters a chart takes.
const chartWidth = 48

// timeAxis is the span of some charts.
type timeAxis struct{ from, to time.Time }

// axisOf returns the span from the earliest sample to now. That is shorter than the span asked for if the node is newer.
func axisOf(span contract.Histories) timeAxis {
	axis := timeAxis{span.Until, span.Until}
	for _, h := range span.Histories {
		if len(h.History) > 0 && h.History[0].Time.Before(axis.from) {
			axis.from = h.History[0].Time
		}
	}
	return axis
}

func (a timeAxis) header(first string) string {
	from := a.from.Local().Format(time.DateTime)
	return first + "|>THEN|SINCE " + from + "|>NOW|>LOWEST"
}

// row draws one series. Each character shows the lowest value in its interval, so that a short fall stays visible.
func (a timeAxis) row(name string, samples []contract.Sample, value func(contract.Sample) *float64) []string {
	levels := []rune("▁▂▃▄▅▆▇█")
	var first, held, lowest *float64
	var chart strings.Builder
	for column := range chartWidth {
		end, low := a.from.Add(a.to.Sub(a.from)/chartWidth*time.Duration(column+1)), held
		for ; len(samples) > 0 && (!samples[0].Time.After(end) || column == chartWidth-1); samples = samples[1:] {
			held = value(samples[0])
			first, low = cmp.Or(first, held), lower(low, held)
		}
		if lowest = lower(lowest, low); low == nil {
			chart.WriteByte(' ')
		} else {
			chart.WriteRune(levels[int(math.Round(min(max(*low, 0), 1)*float64(len(levels)-1)))])
		}
	}
	return []string{name, optional(first), chart.String(), optional(held), optional(lowest)}
}

// lower returns the lower of two values, of which either may be unknown.
func lower(a, b *float64) *float64 {
	if a == nil || b != nil && *b < *a {
		return b
	}
	return a
}
