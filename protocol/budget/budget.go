// Package budget limits how much of a service each user may use within a period. It does no I/O and reads no clock,
// so a node and a replay of a log run the same code.
//
// A Budget sets limits on Amounts: requests, bytes and refused requests. Use within the budget is rated 1. Above it
// the rating falls, and at StopLoad times the budget the user is blocked from the service until the use is back
// within the budget. A Counter tracks one user's use of one service over a sliding period. docs/budgets.md is the
// operator's guide.
package budget

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// Amounts is what a user has used, or may use. The order of its fields is the stored format.
type Amounts struct {
	_ struct{} `cbor:",toarray"`
	// Requests includes the refused ones. Bytes counts both directions.
	Requests, Bytes, Refused int64
}

// MaxAmount bounds each amount, so that no sum overflows.
const MaxAmount = 1 << 61

// Plus returns the sum of two amounts.
func (a Amounts) Plus(b Amounts) Amounts {
	return Amounts{Requests: min(a.Requests+b.Requests, MaxAmount), Bytes: min(a.Bytes+b.Bytes, MaxAmount), Refused: min(a.Refused+b.Refused, MaxAmount)}
}

// Budget is what each user of a service may use within a period. A limit of 0 is no limit.
type Budget struct {
	Limit Amounts
	Per   time.Duration
}

// The bounds of a period.
const (
	MinPeriod = time.Second
	MaxPeriod = 31 * 24 * time.Hour
)

// StopLoad is the multiple of a budget at which a user loses the service.
const StopLoad = 2

// leastScore is the floor of a score, as in eq. 1.1.
const leastScore = 0.01

// IsSet reports whether the budget limits anything.
func (b Budget) IsSet() bool { return b.Limit != Amounts{} }

// Load returns the use as a multiple of the budget. Of the three limits, the one that is most used counts.
func (b Budget) Load(used Amounts) float64 {
	share := func(used, limit int64) float64 {
		if limit == 0 {
			return 0
		}
		return float64(used) / float64(limit)
	}
	return max(share(used.Requests, b.Limit.Requests), share(used.Bytes, b.Limit.Bytes), share(used.Refused, b.Limit.Refused))
}

// Score is 1 for any use within the budget, and falls in a straight line to next to nothing at StopLoad.
func (b Budget) Score(used Amounts) float64 {
	return min(1, max(leastScore, (StopLoad-b.Load(used))/(StopLoad-1)))
}

// Describe gives the figures of some use, such as "3.1 TB of 2 TB and 12 of 200 refused requests".
func (b Budget) Describe(used Amounts) string {
	var parts []string
	if b.Limit.Requests > 0 {
		parts = append(parts, fmt.Sprintf("%d of %d requests", used.Requests, b.Limit.Requests))
	}
	if b.Limit.Bytes > 0 {
		parts = append(parts, FormatBytes(used.Bytes)+" of "+FormatBytes(b.Limit.Bytes))
	}
	if b.Limit.Refused > 0 {
		parts = append(parts, fmt.Sprintf("%d of %d refused requests", used.Refused, b.Limit.Refused))
	}
	if last := len(parts) - 1; last > 0 {
		return strings.Join(parts[:last], ", ") + " and " + parts[last]
	}
	return strings.Join(parts, "")
}

// FormatBytes writes a size in powers of 1000, with up to two decimals.
func FormatBytes(n int64) string {
	value, prefix := humanize.ComputeSI(float64(n))
	return humanize.Ftoa(math.Round(100*value)/100) + " " + prefix + "B"
}
