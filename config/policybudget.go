package config

import (
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/troth-node/troth/protocol/budget"
)

// This file reads a service's budget.

func readBudget(n *node, b *budget.Budget) error {
	if err := n.read("a budget", fields{
		"requests": asCount(&b.Limit.Requests), "refused": asCount(&b.Limit.Refused),
		"bytes": asScalar(&b.Limit.Bytes, "a size of at least one byte, such as 500MB, 1.5TB or 2TiB", parseSize),
		"per": asScalar(&b.Per, "a duration from "+FormatDuration(budget.MinPeriod)+" to "+FormatDuration(budget.MaxPeriod), func(text string) (time.Duration, bool) {
			d, err := ParseDuration(text)
			return d, err == nil && d >= budget.MinPeriod && d <= budget.MaxPeriod
		}),
	}, "per"); err != nil || b.IsSet() {
		return err
	}
	return at(n.line, "the budget limits nothing: give it requests, bytes or refused")
}

// asCount reads a limit. It refuses "100,000" and "100.000", which mean different numbers in different countries.
func asCount(into *int64) reader {
	return asScalar(into, "a whole number of 1 or more, without commas or points", func(text string) (int64, bool) {
		v, err := strconv.ParseFloat(strings.ReplaceAll(text, "_", ""), 64)
		return int64(v), err == nil && v >= 1 && v <= budget.MaxAmount/4 && v == math.Trunc(v) && !strings.Contains(text, ".")
	})
}

// size has no comma, for the same reason.
var size = regexp.MustCompile(`^\d+(\.\d+)? ?(?i:([kmgtpe]i?)?b?)$`)

func parseSize(text string) (int64, bool) {
	n, err := humanize.ParseBytes(text)
	return int64(n), err == nil && size.MatchString(text) && n >= 1 && n <= budget.MaxAmount/4
}
