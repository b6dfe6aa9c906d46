package config

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

const day = 24 * time.Hour

// ParseDuration is time.ParseDuration with a leading count of days, as in "30d" or "1d12h".
func ParseDuration(text string) (time.Duration, error) {
	bad := fmt.Errorf("%.40q is not a duration such as 90s, 15m, 12h or 30d", text)
	var total time.Duration
	if count, rest, ok := strings.Cut(text, "d"); ok {
		days, err := strconv.ParseFloat(count, 64)
		if err != nil || !(days >= 0 && days <= 100_000) {
			return 0, bad
		}
		if total, text = time.Duration(days*float64(day)), rest; rest == "" {
			return total, nil
		}
	}
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 || total+d < 0 {
		return 0, bad
	}
	return total + d, nil
}

// FormatDuration is the inverse of ParseDuration, in the largest unit that is exact.
func FormatDuration(d time.Duration) string {
	for _, unit := range []struct {
		length time.Duration
		suffix string
	}{{day, "d"}, {time.Hour, "h"}, {time.Minute, "m"}} {
		if d > 0 && d%unit.length == 0 {
			return fmt.Sprint(int64(d/unit.length), unit.suffix)
		}
	}
	return d.String()
}
