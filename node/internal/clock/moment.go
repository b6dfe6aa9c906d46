package clock

import (
	"cmp"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/contract"
)

// ParseMoment reads a time as an operator writes it: a date in UTC, or an age. The empty text is the zero time.
func ParseMoment(text string, now time.Time) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	if ago, err := config.ParseDuration(text); err == nil {
		return now.Add(-ago), nil
	}
	for _, layout := range []string{time.RFC3339, time.DateTime, "2006-01-02 15:04", time.DateOnly} {
		if t, err := time.Parse(layout, text); err == nil {
			return t, nil
		}
	}
	return time.Time{}, contract.Invalid.Errorf("%.40q is not a valid time: give a date such as 2026-12-01T09:00:00Z or 2026-12-01 (UTC), or an age such as 2h or 7d", text)
}

// ParseComingMoment is ParseMoment for a time in the future: a duration counts forward from now, and the empty
// text means now.
func ParseComingMoment(text string, now time.Time) (time.Time, error) {
	if wait, err := config.ParseDuration(cmp.Or(text, "0s")); err == nil {
		return now.Add(wait), nil
	}
	return ParseMoment(text, now)
}
