package intake

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/troth-node/troth/protocol/dn"
)

// Almost any text is valid as a user's name, so the node would accept whatever is in the column of names.
// This file recognises the rows that are not users, such as totals and the lines of a file that is not a
// table.

// nameFaults are the signs of text that is not a name, each with what the text looks like.
var nameFaults = []struct {
	sign      *regexp.Regexp
	looksLike string
}{
	{regexp.MustCompile(`^[{\[<>]|^([-*•]|\d+[.)])\s|[{\[(:;]$|^\w+=[^=]|^[^\pL\pN]+$`), "markup or code"},
	{regexp.MustCompile(`(\S+\s+){7}\S|\s\p{Ll}{3,}[.!?]$`), "a sentence"},
	{regexp.MustCompile(`\s.*([=:/{}<>$]|\d\.\d)|([=:/{}<>$]|\d\.\d).*\s|^\(.*\)$`), "a line of a log, a report or a program"},
	{regexp.MustCompile(`[\t;]|,\S|\s{3}`), "several columns"},
}

// dnSign also matches a DN that dn.Key cannot read, which is for the node to judge.
var dnSign = regexp.MustCompile(`^/[\w.]+=|\bCN\s*=`)

// checkName returns an error if text is unlikely to be a login, an address, a provider's id, a DN or a person's name.
func checkName(text string) error {
	if !strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }) {
		return nil // most names are plain, and need no pattern
	}
	if _, isDN := dn.Key(text); isDN || dnSign.MatchString(text) || passwdLine.MatchString(text) {
		return nil
	}
	for _, fault := range nameFaults {
		if fault.sign.MatchString(text) {
			return fmt.Errorf("%.60q looks like %s, not like a user's name", text, fault.looksLike)
		}
	}
	return nil
}

// checkIsList refuses a file without a header if more than a quarter of its first lines have no name in the column of names.
// Otherwise the short lines of any text would become users.
func (t *table) checkIsList(column string) error {
	var first error
	lines, faulty := 0, 0
	for l := range t.file.head() {
		if blank(l.text) || isDecoration(l.text) || isComment(l.text) {
			continue
		}
		name := strings.TrimSpace(l.text) // a line that does not fit the columns is judged as a whole
		if cells, err := split(l.text, t.delimiter); err == nil && (len(t.names) > 1 || strings.Join(cells[1:], "") == "") {
			name = row{cells: cells, table: t}.get(column)
		}
		lines++
		if err := checkName(name); err != nil && !totalLabel.MatchString(name) {
			if faulty++; first == nil {
				first = fmt.Errorf("line %d: %w", l.number, err)
			}
		}
	}
	if 4*faulty <= lines {
		return nil
	}
	return fmt.Errorf("this is not a table of users with the columns %s, since %d of its first %d lines hold no name (%w): give one user on each line, and name every column with --columns",
		strings.Join(t.names, ","), faulty, lines, first)
}

func isComment(text string) bool { return strings.HasPrefix(strings.TrimSpace(text), "#") }

// filled returns how many of a row's cells hold a value.
func (r row) filled() (cells int) {
	for _, cell := range r.cells {
		if cell != "" {
			cells++
		}
	}
	return cells
}

var (
	totalLabel = regexp.MustCompile(`(?i)^((grand |sub-? ?)?totals?|sum|summe|gesamt|totale|totaal)( users)?( ?:( ?\d+( \pL+)?)?)?$`)
	// figure matches a number with its unit, or a mark for no value.
	figure = regexp.MustCompile(`^[-+$€£]?\d[\d.,:' \x{a0}]*([eE][-+]?\d+|[\pL%€]*)$|^([-–—]+|(?i:n/a))$`)
	// loginLike matches a label that could as well be a login.
	loginLike = regexp.MustCompile(`^[a-z]+$`)
)

// columnSums holds the sum of each column's numbers, by which a row of totals is told from a user who is called "total".
type columnSums []float64

// cellNumber reads a cell with a decimal point or a decimal comma. Anything else counts as 0.
func cellNumber(cell string) float64 {
	if cell == "" || cell[0] > '9' {
		return 0
	}
	n, _ := strconv.ParseFloat(strings.Replace(cell, ",", ".", 1), 64)
	return n
}

func (sums columnSums) add(r row) {
	for i, cell := range r.cells[:min(len(sums), len(r.cells))] {
		sums[i] += cellNumber(cell)
	}
}

// areIn reports whether a row holds the sum of some column.
func (sums columnSums) areIn(r row) bool {
	for i, cell := range r.cells[:min(len(sums), len(r.cells))] {
		if sums[i] != 0 && math.Abs(cellNumber(cell)-sums[i]) <= 1e-9*math.Abs(sums[i]) {
			return true
		}
	}
	return false
}

// labelOf returns a row's label, such as "Total", if the columns that are used hold nothing else but figures. Otherwise it returns "".
func (ts *totals) labelOf(r row) (label string) {
	for i, cell := range r.cells[:min(len(r.table.names), len(r.cells))] {
		switch {
		case cell == "":
		case label == "" && totalLabel.MatchString(cell):
			label = cell
		case !figure.MatchString(cell) && ts.used(columnName(r.table.names[i])):
			return ""
		}
	}
	return label
}

// totals finds the rows of totals in a table.
type totals struct {
	// all sums up the users' rows, and group those since the last total.
	all, group columnSums
	// used reports whether a column holds the name, the role or an attribute.
	used  func(column string) bool
	noted int
}

// maxTotalsNoted bounds the notes about a file with many subtotals.
const maxTotalsNoted = 5

// isTotal reports whether a row is a total and not a user. It must be called for every row, in order. A row
// with a label such as "Total" is a total if it holds the sum of the rows above it, or if it is the last
// row and its label does not look like a login. Either way, a note tells the operator how the row was read.
func (ts *totals) isTotal(r row) bool {
	f, label := r.table.file, ts.labelOf(r)
	is := label != "" && (ts.all.areIn(r) || ts.group.areIn(r) || !loginLike.MatchString(label) && f.atEnd())
	if is {
		clear(ts.group)
	} else {
		ts.all.add(r)
		ts.group.add(r)
	}
	if label == "" || ts.noted == maxTotalsNoted {
		return is
	}
	ts.noted++
	if is {
		f.notes = append(f.notes, fmt.Sprintf("line %d: the row %q is taken for a total and left out; if it is a user, give it a role in the file", r.line, label))
	} else {
		f.notes = append(f.notes, fmt.Sprintf("line %d: the row %q is taken for a user; if it is a total, remove it from the file", r.line, label))
	}
	return is
}

// atEnd reports whether no row follows.
func (f *File) atEnd() bool {
	for l := range f.head() {
		if !blank(l.text) && !isDecoration(l.text) && !isComment(l.text) {
			return false
		}
	}
	return true
}
