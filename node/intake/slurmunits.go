package intake

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"
)

const maxSlurmValue = 1e18

func slurmCount(column, text string) (float64, error) {
	v, err := parseNumber(text, maxSlurmValue)
	if err != nil || v < 0 || v > maxSlurmValue {
		return 0, fmt.Errorf("%s %.40q is not a plain number", column, text)
	}
	return v, nil
}

// slurmWhole is slurmCount for a value that sacct never prints with three decimals, so that 7.200 may be a spreadsheet's 7200.
func slurmWhole(column, text string) (float64, error) {
	if err := checkThousands(text); err != nil {
		return 0, fmt.Errorf("%s %w", column, err)
	}
	return slurmCount(column, text)
}

// slurmDuration reads [D-]HH:MM:SS and MM:SS[.mmm] as seconds.
func slurmDuration(column, text string) (seconds float64, err error) {
	days, clock, hasDays := strings.Cut(text, "-")
	if !hasDays {
		days, clock = "0", text
	}
	d, err := strconv.ParseUint(days, 10, 32)
	parts := 0
	for part := range strings.SplitSeq(clock, ":") {
		v, bad := slurmCount(column, part)
		seconds, parts, err = seconds*60+v, parts+1, cmp.Or(err, bad)
	}
	if err != nil || parts != 3 && (parts != 2 || hasDays) {
		err = fmt.Errorf("%s %.40q is not [D-]HH:MM:SS or MM:SS", column, text)
		if column == "Elapsed" || column == "Timelimit" {
			err = fmt.Errorf("%w; a plain number belongs in the column %sRaw", err, column)
		}
		return 0, err
	}
	return float64(d)*86400 + seconds, nil
}

// timeLimit returns a job's limit in seconds, or 0 if it has none of its own.
func timeLimit(r row) (float64, error) {
	text := cmp.Or(r.get("timelimitraw"), r.get("timelimit"))
	switch strings.ToUpper(text) {
	case "", "UNLIMITED", "PARTITION_LIMIT", "INVALID":
		return 0, nil
	}
	if r.get("timelimitraw") == "" {
		return slurmDuration("Timelimit", text)
	}
	minutes, err := slurmWhole("TimelimitRaw", text)
	return 60 * minutes, err
}

// slurmSize reads a size such as 1.5G as bytes. One without a letter is in the given unit.
func slurmSize(text string, unit float64) (float64, error) {
	if text == "" || strings.HasSuffix(text, "?") { // Slurm's mark for a value that it lost
		return 0, nil
	}
	digits := text
	if power := strings.IndexByte("KMGTPkmgtp", text[len(text)-1]); power >= 0 {
		digits, unit = text[:len(text)-1], math.Ldexp(1024, 10*(power%5))
	}
	if err := checkThousands(digits); err != nil {
		return 0, err
	}
	v, err := slurmCount("", digits)
	if err != nil {
		return 0, fmt.Errorf("%.40q is not a size such as 4000M or 1.5G", text)
	}
	return v * unit, nil
}

// Slurm's marks for "no value" are numbers near 2^64. In any unit they lie far above a pebibyte, and above a million years.
const (
	noSize          = 1 << 50
	noValueDigits   = 16
	noValueDayCount = 9
)

// slurmUsage is slurmSize for what a job has used, where a mark for "no value" is 0.
func slurmUsage(text string) (float64, error) {
	if digits := strings.IndexFunc(text+" ", func(r rune) bool { return r < '0' || r > '9' }); digits >= noValueDigits {
		return 0, nil
	}
	size, err := slurmSize(text, 1)
	if size >= noSize {
		return 0, err
	}
	return size, err
}

// isNoDuration reports whether a duration is a mark for "no value".
func isNoDuration(text string) bool {
	return text == "" || text == "INVALID" || strings.IndexByte(text, '-') >= noValueDayCount
}

// tres returns one value of a list such as cpu=4,mem=16G.
func tres(list, key string) string {
	for list != "" {
		var pair string
		pair, list, _ = strings.Cut(list, ",")
		if name, value, _ := strings.Cut(pair, "="); strings.EqualFold(strings.TrimSpace(name), key) {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// memoryLimit returns what a job was allocated, or else the most that it can have asked for one task,
// since MaxRSS is that of the largest task. It is 0 if there is no limit or none is known.
func memoryLimit(r row) (limit float64, err error) {
	const mebi, perCPUFlag = 1 << 20, 1 << 31
	if allocated, err := slurmSize(tres(r.get("alloctres"), "mem"), mebi); err == nil && allocated > 0 && allocated < perCPUFlag*mebi {
		return allocated, nil
	}
	text, perCPU := strings.CutSuffix(strings.TrimSuffix(cmp.Or(r.get("reqmem"), tres(r.get("reqtres"), "mem")), "n"), "c")
	if limit, err = slurmSize(text, mebi); err != nil {
		return 0, fmt.Errorf("ReqMem %w", err)
	}
	if limit >= perCPUFlag*mebi { // some versions print the bit that marks a request for each CPU
		limit, perCPU = limit-perCPUFlag*mebi, true
	}
	cpus := 1.0
	if perCPU {
		cpus, err = cpusIn(r)
	}
	return limit * cpus, err
}
