package intake

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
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
		words := strings.FieldsFunc(strings.ToLower(l.text), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '_' && r != '.' })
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

// otherFormats are told by one of their first lines.
var otherFormats = []struct {
	name string
	line *regexp.Regexp
}{
	{"JSON", regexp.MustCompile(`^\s*(\[\s*)?(\{\s*("|$)|\[\s*$)`)},
	{"XML or HTML", regexp.MustCompile(`^\s*<[?!a-zA-Z]`)},
	{"Slurm's job completion log, or the output of scontrol", regexp.MustCompile(`(?i)^\s*JobId=\d+\s+\w+=`)},
	{"the log of a Slurm daemon", regexp.MustCompile(`^\[\d{4}-\d\d-\d\dT[\d:.]+\] `)},
	{"a PBS or Torque accounting log", regexp.MustCompile(`^\d\d/\d\d/\d{4} [\d:]+;[A-Za-z];`)},
	{"an LSF accounting file", regexp.MustCompile(`^"JOB_\w+" "`)},
	{"a Grid Engine accounting file, or the output of qacct", regexp.MustCompile(`^([^:,;|]*:){40,}|^(qname|jobnumber)\s+\S+\s*$`)},
	{"HTCondor's job history or log", regexp.MustCompile(`^(ClusterId|GlobalJobId|JobStatus|Owner) = |^\d{3} \(\d+\.\d+\.\d+\) `)},
	{"the output of seff or squeue", regexp.MustCompile(`^Job ID: \d|^\s*JOBID\s+PARTITION\s`)},
	{"YAML", regexp.MustCompile(`^(%YAML|---\s*$|(meta|jobs):\s*$)`)},
}

// otherFormat returns an error for a file that is plainly of a format which is not read, and otherwise nil.
func (f *File) otherFormat() error {
	name, tabular := "", false
	for l := range f.head() {
		for _, other := range otherFormats {
			if name == "" && other.line.MatchString(l.text) {
				name = other.name
			}
		}
		tabular = tabular || strings.ContainsAny(l.text, f.delimiters())
	}
	what := "this looks like " + name + ", a format that troth does not read"
	if name == "" && (tabular || len(f.ahead) == 0 || f.format == Sacct) || f.Err() != nil {
		return nil
	} else if name == "" {
		what = "this is not a table, and troth does not recognise its format"
	}
	return fmt.Errorf("%s. Troth reads the output of sacct -P, the Standard Workload Format, ratings as CSV, and access logs (with --format nginx or caddy). For Slurm's jobs, run:\n  %s", what, sacctCommand)
}
