package intake

import (
	"cmp"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// DateForm settles times that could be read in two ways.
type DateForm string

// The forms of date. With none, an ambiguous time is rejected.
const (
	DayFirst    DateForm = "dmy"
	MonthFirst  DateForm = "mdy"
	UnixSeconds DateForm = "unix"
)

// timeReader reads the times of one file.
type timeReader struct {
	zone *time.Location
	form DateForm
	unix bool // a number has been read that can only be Unix seconds
}

// sacctTime is tried first, for speed.
const sacctTime = "2006-01-02T15:04:05"

var (
	unixTime = regexp.MustCompile(`^(\d+)(?:[.,](\d+))?$`)
	// The groups are three parts of a date with their separator, the time, AM or PM, and the zone.
	writtenTime = regexp.MustCompile(`(?i)^(\d{1,4})([-/.])(\d{1,2})[-/.](\d{1,4})` +
		`(?:(?:T|,?\s+)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?[\s\x{202f}]*([AP]M)?\s*(Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)?$`)
)

func (r *timeReader) parse(text string) (time.Time, error) {
	if len(text) == len(sacctTime) && text[10] == 'T' {
		if t, err := time.ParseInLocation(sacctTime, text, r.zone); err == nil {
			return t.UTC(), nil
		}
	}
	if m := unixTime.FindStringSubmatch(text); m != nil {
		return r.fromUnix(text, m[1], m[2])
	}
	m := writtenTime.FindStringSubmatch(text)
	if m == nil {
		return time.Time{}, fmt.Errorf("the time %.40q is not RFC 3339, YYYY-MM-DD hh:mm or Unix seconds", text)
	}
	year, month, day, err := r.date(m[1], m[3], m[4], m[2])
	if err != nil {
		return time.Time{}, fmt.Errorf("the time %q %w", text, err)
	}
	hour, minute, second := whole(m[5]), whole(m[6]), whole(m[7])
	if m[9] != "" && hour <= 12 {
		if hour %= 12; strings.EqualFold(m[9], "PM") {
			hour += 12
		}
	}
	if d := time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC); d.Day() != day || int(d.Month()) != month || hour > 23 || minute > 59 || second > 60 {
		return time.Time{}, fmt.Errorf("the time %q does not exist", text)
	}
	return time.Date(year, time.Month(month), day, hour, minute, second, nanoseconds(m[8]), r.zoneOf(m[10])).UTC(), nil
}

func (r *timeReader) fromUnix(text, seconds, fraction string) (time.Time, error) {
	n := whole(seconds)
	_, notDate := time.Parse("20060102", text)
	switch {
	case len(strings.TrimLeft(seconds, "0")) > 11:
		return time.Time{}, fmt.Errorf("the time %.40s is too large for Unix seconds: divide milliseconds by 1000", text)
	case r.form != UnixSeconds && !r.unix && (n >= 30_000 && n < 60_000 || notDate == nil && n >= 19700101 && n < 21000101):
		return time.Time{}, fmt.Errorf("the time %s looks like a date stored as a number: write it as YYYY-MM-DD, or give --dates unix if it is Unix seconds", text)
	}
	r.unix = true
	return time.Unix(int64(n), int64(nanoseconds(fraction))).UTC(), nil
}

func (r *timeReader) date(first, second, third, separator string) (year, month, day int, err error) {
	a, b, c := whole(first), whole(second), whole(third)
	switch {
	case len(first) == 4:
		return a, b, c, nil
	case len(third) != 4:
		return 0, 0, 0, fmt.Errorf("needs a year of four digits, as in YYYY-MM-DD")
	case r.form == MonthFirst:
		return c, a, b, nil
	case r.form == DayFirst, separator == ".", a > 12, a == b:
		return c, b, a, nil
	case b > 12:
		return c, a, b, nil
	}
	return 0, 0, 0, fmt.Errorf("could have the day or the month first: give --dates dmy or --dates mdy")
}

func (r *timeReader) zoneOf(text string) *time.Location {
	if text == "" {
		return r.zone
	}
	if text[0] != '+' && text[0] != '-' {
		return time.UTC
	}
	offset := whole(text[1:3])*3600 + whole(strings.TrimPrefix(text[3:], ":"))*60
	if text[0] == '-' {
		offset = -offset
	}
	return time.FixedZone("", offset)
}

// whole reads digits that a pattern has matched; none are 0.
func whole(digits string) int {
	n, _ := strconv.Atoi(cmp.Or(digits, "0"))
	return n
}

func nanoseconds(fraction string) int { return whole((fraction + "000000000")[:9]) }
