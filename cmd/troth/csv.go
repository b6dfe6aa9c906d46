package main

import (
	"cmp"
	"encoding/csv"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/intake"
)

// offerCSV gives a command the flag --csv. sheetOf must know the type of the command's result.
func (c *cli) offerCSV(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().BoolVar(&c.csv, "csv", false, "print CSV, with cells escaped so that a spreadsheet does not run them as formulas")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if c.csv && c.json {
			return usage("give either --csv or --json")
		}
		return nil
	}
	return cmd
}

// sheet is rows of CSV, the first of them the header.
type sheet [][]string

func newSheet(header string) sheet { return sheet{strings.Split(header, ",")} }

func (c *cli) writeCSV(rows sheet) error {
	for _, row := range rows {
		for i := range row {
			if row[i] = intake.ToCell(row[i]); isTerminal(c.out) {
				row[i] = safe(row[i])
			}
		}
	}
	return csv.NewWriter(c.out).WriteAll(rows)
}

// exact formats a figure with all its digits, or returns "" if it is not known.
func exact(v *float64) string {
	if v == nil {
		return ""
	}
	return strconv.FormatFloat(*v, 'f', -1, 64)
}

// sheetOf returns a result as CSV, if it has that form.
func sheetOf[Result any](result Result) (rows sheet) {
	switch r := any(result).(type) {
	case contract.Users:
		rows = newSheet("name,role,trust,dealings,suspended")
		for _, u := range r.Users {
			rows = append(rows, []string{u.Name, u.Role, exact(&u.Trust), strconv.Itoa(u.Dealings), strconv.FormatBool(u.Suspended)})
		}
	case contract.Report:
		rows = newSheet(r.By + ",jobs,core_hours,idle_core_hours,efficiency,warnings,restrictions,efficiency_before,efficiency_after")
		for _, row := range r.Rows {
			rows = append(rows, []string{
				row.Name, strconv.Itoa(row.Jobs), exact(&row.CoreHours), exact(&row.IdleCoreHours), exact(row.Efficiency),
				strconv.Itoa(row.Warnings), strconv.Itoa(row.Restrictions), exact(row.EfficiencyBefore), exact(row.EfficiencyAfter),
			})
		}
	case contract.View:
		rows = newSheet("domain,direct,dealings,reputation,credibility,trust,disputed,turned,pinned,as_host,as_home,weight,doubted")
		for _, s := range r.Domains {
			rows = append(rows, []string{
				s.Domain, exact(s.Direct), strconv.Itoa(s.Dealings), exact(s.Reputation), exact(s.Credibility), exact(&s.Trust), strconv.FormatBool(s.Disputed),
				strconv.FormatBool(s.Turned), strconv.FormatBool(s.Pinned), exact(&s.AsHost), exact(&s.AsHome), exact(s.Weight), strconv.FormatBool(s.Doubted),
			})
		}
	case contract.Explanation:
		rows = newSheet("recommender,direct,dealings,common,theta,alpha,beta,credibility,weight,guards")
		for _, t := range r.Terms {
			rows = append(rows, []string{
				t.Domain, exact(&t.Direct), strconv.Itoa(t.Dealings), strconv.Itoa(t.Common), exact(t.Theta), exact(t.Alpha), exact(t.Beta), exact(&t.Credibility), exact(&t.Weight), t.Cuts(),
			})
		}
	case contract.Matrix:
		rows = newSheet("source,target,direct,dealings")
		for _, row := range r.Rows {
			for _, o := range row.Opinions {
				rows = append(rows, []string{row.Domain, o.Domain, exact(&o.Direct), strconv.Itoa(o.Dealings)})
			}
		}
	case contract.OwnStanding:
		rows = newSheet("domain,direct,dealings,as_host,as_home,offenders,doubted,consequences")
		for _, o := range r.Opinions {
			rows = append(rows, []string{
				o.Domain, exact(&o.Direct), strconv.Itoa(o.Dealings), exact(o.Host.Score), exact(o.Home.Score), exact(&o.Offenders), strconv.FormatBool(o.Doubted), o.Summary(),
			})
		}
	case explainedHistory:
		rows = historySheet(contract.History{Domain: r.Domain, History: r.History})
	case viewHistory:
		rows = historySheet(r.Histories...)
	case contract.Log:
		rows = newSheet("seq,time,kind,user,guest,domain,service,grant,score,weight,role,trust,shadow,reason,actor,retracted")
		for _, e := range slices.Backward(r.Entries) {
			rows = append(rows, []string{
				strconv.FormatUint(e.Seq, 10), e.Time.Format(time.RFC3339), e.Kind, e.User, strconv.FormatBool(e.Guest), e.Domain, e.Service, e.Grant,
				exact(e.Score), exact(e.Weight), e.Role, exact(e.Trust), strconv.FormatBool(e.Shadow), e.Reason, *cmp.Or(e.Actor, new("")), strconv.FormatBool(e.Retracted),
			})
		}
	}
	return rows
}

func historySheet(histories ...contract.History) sheet {
	rows := newSheet("domain,time,trust,as_host,as_home")
	for _, h := range histories {
		for _, s := range h.History {
			rows = append(rows, []string{h.Domain, s.Time.Format(time.RFC3339), exact(&s.Trust), exact(s.AsHost), exact(s.AsHome)})
		}
	}
	return rows
}
