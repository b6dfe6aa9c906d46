package intake

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
)

var (
	decimal = regexp.MustCompile(`^[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?$`)
	// grouped could be a thousand and more, or a number with three decimals.
	grouped = regexp.MustCompile(`^[-+]?[1-9]\d{0,2}[.,]\d{3}$`)
)

// checkThousands refuses a number that reads in two ways where values reach a thousand.
func checkThousands(text string) error {
	if len(text) >= 5 && (text[len(text)-4] == '.' || text[len(text)-4] == ',') && grouped.MatchString(text) {
		return fmt.Errorf("%q is ambiguous: it could have decimals or a thousands separator, so write it without the separator, or with another count of decimals", text)
	}
	return nil
}

// parseNumber reads a number with a decimal point or comma. Where values reach
// a thousand, 1,234 is ambiguous.
func parseNumber(text string, greatest float64) (float64, error) {
	if n, err := strconv.Atoi(text); err == nil {
		return float64(n), nil
	}
	plain := strings.Replace(text, "\u2212", "-", 1)
	if err := checkThousands(plain); err != nil && greatest >= 1000 && strings.Contains(plain, ",") {
		return 0, err
	}
	v, err := strconv.ParseFloat(strings.Replace(plain, ",", ".", 1), 64)
	if err != nil || !decimal.MatchString(plain) {
		return 0, fmt.Errorf("%.40q is not a number", text)
	}
	return v, nil
}

// Scale is the range of a file's scores, from the worst to the best.
type Scale struct{ Min, Max float64 }

// ParseScale reads MIN:MAX.
func ParseScale(text string) (Scale, error) {
	least, most, _ := strings.Cut(text, ":")
	lo, badLo := parseNumber(least, 0)
	hi, badHi := parseNumber(most, 0)
	if badLo != nil || badHi != nil || lo >= hi || math.IsInf(hi-lo, 0) {
		return Scale{}, fmt.Errorf("%.40q is not MIN:MAX with MIN below MAX, such as -10:10 or 1:5", text)
	}
	return Scale{lo, hi}, nil
}

// score reads a score and maps it to [0, 1].
func (s Scale) score(text string) (float64, error) {
	if s == (Scale{}) {
		s.Max = 1
	}
	v, err := parseNumber(text, max(s.Max, -s.Min))
	if max(s.Max, -s.Min) >= 1000 {
		err = cmp.Or(err, checkThousands(text))
	}
	if err != nil {
		return 0, fmt.Errorf("the score %w", err)
	}
	if v < s.Min || v > s.Max {
		return 0, fmt.Errorf("the score %s is outside %g to %g: give the file's range with --scale MIN:MAX", text, s.Min, s.Max)
	}
	return math.Abs(v-s.Min) / (s.Max - s.Min), nil
}
