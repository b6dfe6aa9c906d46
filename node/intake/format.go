package intake

import (
	"slices"
	"strings"
)

// Format is the format of a file of dealings.
type Format string

// The formats.
const (
	RatingsFormat Format = "ratings"
	Sacct         Format = "sacct"
	SWF           Format = "swf"
)

// Format returns the format that the options name, or else the one that the first lines look like.
func (f *File) Format() Format {
	switch {
	case f.opts.Format != "":
		return f.opts.Format
	case slices.ContainsFunc(f.opts.Columns, isJobID):
		return Sacct
	case len(f.opts.Columns) > 0:
		return RatingsFormat
	}
	for l := range f.head() {
		words := strings.FieldsFunc(strings.ToLower(l.text), func(r rune) bool { return strings.ContainsRune(delimiters+` "#`, r) })
		switch {
		case slices.Contains(words, "source") && slices.Contains(words, "target"):
			return RatingsFormat
		case swfHeader.MatchString(l.text), looksLikeSWF(l.text):
			return SWF
		case slices.ContainsFunc(words, isJobID) && len(words) > 2, strings.Contains(l.text, "|") && slices.ContainsFunc(words, isState):
			return Sacct
		}
	}
	return RatingsFormat
}

func isJobID(column string) bool {
	return columnName(column) == "jobid" || columnName(column) == "jobidraw"
}

func isState(word string) bool {
	_, ok := states[strings.ToUpper(word)]
	return ok
}
