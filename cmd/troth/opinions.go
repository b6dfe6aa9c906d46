package main

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/troth-node/troth/node/contract"
)

// This file shows what other domains say: about this one, and about each other.

func (c *cli) showOwnStanding(own contract.OwnStanding) {
	c.sayWrapped("%s", own.Verdict)
	var rows [][]string
	for _, o := range own.Opinions {
		offenders := "fewer than 2" // a member does not publish a lone offender
		if o.LastOffence != nil {
			offenders = fmt.Sprintf("%.1f, the last %s ago", o.Offenders, age(*o.LastOffence))
		}
		rows = append(rows, []string{o.Domain, figure(o.Direct), strconv.Itoa(o.Dealings), o.Host.String(), o.Home.String(), offenders, o.Summary() + when(o.Doubted, "doubted")})
	}
	if len(rows) > 0 {
		c.say("")
		c.table("MEMBER|>REPORTS|>RATINGS|ON OUR SERVICES|ON OUR USERS|OFFENDERS|", rows)
		c.sayWrapped("REPORTS is the member's own experience of %s, from 0 (bad) to 1 (good). The next scores are averages over the number of people shown. "+
			"OFFENDERS counts our users who were rated 0.25 or less there, and halves each week.", own.Domain)
	}
	rows = nil
	for _, r := range own.Ratings {
		rows = append(rows, []string{r.Time.Local().Format(time.DateTime), r.From, cmp.Or(r.User, "the service "+r.Service), fmt.Sprintf("%.2f", r.Score), r.Reason})
	}
	if len(rows) > 0 {
		c.heading("The latest ratings that members have given our users and services, with the bad ones first")
		c.table("RECEIVED|FROM|ABOUT|>SCORE|REASON", rows)
	}
	if own.Distrusted {
		c.say("")
		c.say(`For what to do next, see "We are distrusted" in the manual's runbook (docs/runbook.md).`)
	}
}

// maxColumns bounds the domains that a matrix in a terminal has columns for.
const maxColumns = 24

func (c *cli) showMatrix(m contract.Matrix) {
	c.say("Each row shows what one domain reports about the others from its own ratings, from 0 (bad) to 1 (good).")
	c.matrixTable(m)
}

// matrixTable keeps the columns that most rows have an opinion on.
func (c *cli) matrixTable(m contract.Matrix) {
	raters := map[string]int{}
	for _, row := range m.Rows {
		for _, o := range row.Opinions {
			raters[o.Domain]++
		}
	}
	if len(raters) == 0 {
		c.say("No domain has rated another yet.")
		return
	}
	columns := slices.SortedFunc(maps.Keys(raters), func(a, b string) int { return cmp.Or(raters[b]-raters[a], cmp.Compare(a, b)) })
	columns = slices.Sorted(slices.Values(columns[:min(len(columns), maxColumns)]))
	var rows [][]string
	for _, row := range m.Rows {
		cells := slices.Repeat([]string{"-"}, len(columns))
		for _, o := range row.Opinions {
			if i, shown := slices.BinarySearch(columns, o.Domain); shown {
				cells[i] = fmt.Sprintf("%.2f", o.Direct)
			}
		}
		rows = append(rows, slices.Concat([]string{row.Domain}, cells, []string{when(row.Doubted, "doubted") + when(row.Domain == m.Domain, "this domain")}))
	}
	c.table("REPORT BY|>"+strings.Join(columns, "|>")+"|", rows)
	if len(raters) > len(columns) {
		c.note("These are the %d most rated of %d domains. --csv and --json have all of them.", len(columns), len(raters))
	}
	if m.More {
		c.note("The matrix is too large, so the rows after %s are left out.", m.Rows[len(m.Rows)-1].Domain)
	}
}
