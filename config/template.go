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
	b.WriteString("# The settings of a troth node. The node reads this file when it starts, and on \"troth reload\".\n" +
		"# A setting that is commented out shows its default. To change it, remove the \"# \" and edit the value.\n" +
		"# A flag such as --set log.level=debug, or a variable such as TROTH_LOG_LEVEL=debug, overrides this file.\n")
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
		b.WriteString("\n" + comment(indent, s.about) + comment(indent, "Allowed: "+s.allowed+"."))
		fmt.Fprintln(&b, strings.TrimRight(fmt.Sprintf("%s%s%s: %s", indent, mark, leaf, s.yaml(text)), " "))
	}
	return b.String()
}

// comment returns text as YAML comment lines that fit an editor's window.
func comment(indent, text string) string {
	const width = 100
	lines, line := "", indent+"#"
	for word := range strings.FieldsSeq(text) {
		if len(line)+1+len(word) > width {
			lines, line = lines+line+"\n", indent+"#"
		}
		line += " " + word
	}
	return lines + line + "\n"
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
