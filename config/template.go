package config

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// Template returns a config.yaml that holds the given values, and every other
// setting as a comment with its default.
func Template(values []Value) string {
	given := map[string]string{}
	for _, v := range values {
		given[v.Key] = v.Text
	}
	var b strings.Builder
	b.WriteString("# The settings of a troth node, read when it starts and by \"troth reload\". A line that is\n" +
		"# commented out shows the default. --set trust.rho=0 and TROTH_TRUST_RHO=0 override this file.\n")
	open := ""
	for _, s := range settings {
		indent, leaf := "", s.key
		if section, rest, nested := strings.Cut(s.key, "."); nested {
			if indent, leaf = "  ", rest; section != open {
				fmt.Fprintf(&b, "\n%s:", section)
			}
			open = section
		}
		text, set := given[s.key]
		mark := ""
		if !set {
			text, mark = s.preset, "# "
		}
		fmt.Fprintf(&b, "\n%[1]s# %[2]s\n%[1]s# Allowed: %[3]s.\n", indent, s.about, s.allowed)
		fmt.Fprintln(&b, strings.TrimRight(fmt.Sprintf("%s%s%s: %s", indent, mark, leaf, s.yaml(text)), " "))
	}
	return b.String()
}

var plainScalar = regexp.MustCompile(`^([\w/][\w/.:-]*\w|\w)?$`)

func (s setting) yaml(text string) string {
	quote := func(text string) string {
		if plainScalar.MatchString(text) && !strings.EqualFold(text, "null") {
			return text
		}
		return strconv.Quote(text)
	}
	if !s.isList {
		return quote(text)
	}
	items := splitList(text)
	if s.keepsSpaces {
		items = splitAtCommas(text)
	}
	for i := range items {
		items[i] = quote(items[i])
	}
	return "[" + strings.Join(items, ", ") + "]"
}
