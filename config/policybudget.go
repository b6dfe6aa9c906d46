package config

import (
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/troth-node/troth/protocol/budget"
	"github.com/troth-node/troth/protocol/rbac"
)

// This file reads a service's budget.

func readBudget(n *node, s *rbac.Service) error {
	b, w := &s.Budget, &s.Waste
	if err := n.read("a budget", fields{
		"idle_core_hours": asScalar(&w.IdleCoreHours, "a number from 0.001 to 1e9, without commas", func(text string) (float64, bool) {
			v, err := strconv.ParseFloat(strings.ReplaceAll(text, "_", ""), 64)
			return v, err == nil && v >= 0.001 && v <= 1e9
		}),
		"grace": asScalar(&w.Grace, "a duration such as 3d", func(text string) (time.Duration, bool) {
			d, err := ParseDuration(text)
			return d, err == nil
		}),
		"requests": asCount(&b.Limit.Requests), "refused": asCount(&b.Limit.Refused),
		"bytes": asScalar(&b.Limit.Bytes, "a size of at least one byte, such as 500MB, 1.5TB or 2TiB", parseSize),
		"per": asScalar(&b.Per, "a duration from "+FormatDuration(budget.MinPeriod)+" to "+FormatDuration(budget.MaxPeriod), func(text string) (time.Duration, bool) {
			d, err := ParseDuration(text)
			return d, err == nil && d >= budget.MinPeriod && d <= budget.MaxPeriod
		}),
	}, "per"); err != nil {
		return err
	}
	switch {
	case w.IdleCoreHours > 0 && w.Grace >= b.Per:
		return at(n.line, "the grace period must be shorter than the budget's period (\"per\"), or the waste would be forgotten before it could count")
	case w.IdleCoreHours > 0:
		w.Per = b.Per
	case w.Grace > 0:
		return at(n.line, "grace applies only to a budget of idle core-hours: add idle_core_hours, or remove grace")
	case !b.IsSet():
		return at(n.line, "the budget limits nothing: give it requests, bytes, refused or idle_core_hours")
	}
	return nil
}

// asCount reads a limit. It refuses "100,000" and "100.000", which mean different numbers in different countries.
func asCount(into *int64) reader {
	return asScalar(into, "a whole number of 1 or more, without commas or points", func(text string) (int64, bool) {
		v, err := strconv.ParseFloat(strings.ReplaceAll(text, "_", ""), 64)
		return int64(v), err == nil && v >= 1 && v <= budget.MaxAmount/4 && v == math.Trunc(v) && !strings.Contains(text, ".")
	})
}

// size matches a size such as 1.5TB. It allows no comma, which means different things in different
// countries.
var size = regexp.MustCompile(`^\d+(\.\d+)? ?(?i:([kmgtpe]i?)?b?)$`)

func parseSize(text string) (int64, bool) {
	n, err := humanize.ParseBytes(text)
	return int64(n), err == nil && size.MatchString(text) && n >= 1 && n <= budget.MaxAmount/4
}
