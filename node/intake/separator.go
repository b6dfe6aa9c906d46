package intake

import (
	"regexp"
	"strings"
)

// standIn replaces an unusual delimiter of sacct's, which may be several characters long, so that the file
// can be read like any other table.
const standIn = '\x1f'

const punctuation = `([^\pL\pN\t"'_.+]+)`

// These find what stands beside JobID in a header, and after a job's id at the start of a row.
var (
	headerSeparator = regexp.MustCompile(`(?i)\bJobID(?:Raw)?` + punctuation + `\pL|\pL` + punctuation + `JobID(?:Raw)?$`)
	rowSeparator    = regexp.MustCompile(`^\d+(?:[_+]\d+)?` + punctuation + `[\pL\pN]`)
)

// unusualSeparator returns the delimiter of a line of sacct's output, or "" if it is one of the usual
// delimiters. It also reports whether the line looks like a row of a table.
func unusualSeparator(text string) (separator string, isTable bool) {
	if m := headerSeparator.FindStringSubmatch(text); m != nil {
		if separator = strings.TrimSpace(m[1] + m[2]); len(separator) == 1 && strings.Contains(delimiters, separator) {
			return "", true
		}
	} else if m := rowSeparator.FindStringSubmatch(text); m != nil {
		if separator = strings.TrimSpace(m[1]); strings.Trim(separator, delimiters) == "" { // a repeat is an empty value
			return "", true
		}
	}
	return separator, separator != "" && strings.Count(text, separator) >= len(sacctColumns)-2
}

// adoptSeparator lets the file be read as a table whatever sacct was given as --delimiter.
func (f *File) adoptSeparator() {
	for l := range f.head() {
		if separator, isTable := unusualSeparator(l.text); isTable {
			f.separator = separator
			break
		}
	}
	for i := range f.ahead {
		f.ahead[i].text = f.separated(f.ahead[i].text)
	}
}

func (f *File) separated(text string) string {
	if f.separator == "" {
		return text
	}
	return strings.ReplaceAll(text, f.separator, string(standIn))
}
