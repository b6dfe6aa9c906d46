package intake

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"regexp"
	"slices"
	"strings"
)

// freeText are the columns in which sacct prints users' pipes and line breaks as they are.
var freeText = []string{"jobname", "comment", "admincomment", "systemcomment", "submitline", "constraints", "workdir", "extra", "licenses", "stdin", "stdout", "stderr"}

var fixedWidthRule = regexp.MustCompile(`^\s*-{3,}( +-{3,})+\s*$`)

func (f *File) sacctTable() (*table, error) {
	for l := range f.head() {
		if fixedWidthRule.MatchString(l.text) {
			return nil, fmt.Errorf("line %d: this is sacct's fixed-width output, which cuts values with +: run sacct with -P", l.number)
		}
	}
	t, err := f.table(sacctColumns, "partition", "maxrss", "reqmem", "timelimit", "timelimitraw")
	if err != nil {
		return nil, err
	}
	if !t.has("Timelimit or TimelimitRaw") {
		f.notes = append(f.notes, "there is no column Timelimit, so no job is held to its time")
	}
	if t.has("MaxRSS") != t.has("ReqMem or AllocTRES or ReqTRES") {
		f.notes = append(f.notes, "of the columns MaxRSS and ReqMem one is missing, so no job is held to its memory")
	}
	// sacct -p ends each row with a pipe, which --columns does not tell.
	closed, exact := 0, 0
	for l := range f.head() {
		if cells := strings.Count(l.text, "|") + 1; cells == len(t.names) {
			exact++
		} else if cells > len(t.names) && strings.HasSuffix(l.text, "|") {
			closed++
		}
	}
	if len(f.opts.Columns) > 0 && closed > exact {
		t.names = append(slices.Clone(t.names), "")
	}
	for i, name := range t.names {
		if slices.Contains(freeText, columnName(name)) {
			t.free = append(t.free, i)
		}
	}
	return t, nil
}

// sacctRows yields each row, or as much of it as there is with its fault.
func (t *table) sacctRows() iter.Seq2[row, error] {
	return func(yield func(row, error) bool) {
		for l, ok := t.file.next(); ok; l, ok = t.file.next() {
			if blank(l.text) || l.text[0] == '#' && !slices.Contains(t.free, 0) {
				continue
			}
			read := t.pipedCells
			if t.delimiter != '|' || t.quoted { // it has been through a spreadsheet
				read = t.cells
			}
			cells, err := read(l)
			if !t.isHeader(cells) && !yield(row{l.number, cells, t}, err) {
				return
			}
		}
	}
}

// beginsRow reports whether a line has a job's id where a row has.
func (t *table) beginsRow(text string) bool {
	cells := strings.Split(text, "|")
	r := row{cells: cells, table: t}
	return len(cells) > 1 && jobNumber.MatchString(strings.TrimSpace(cmp.Or(r.get("jobid"), r.get("jobidraw")))) || t.isHeader(cells)
}

// pipedCells returns the cells of the row that begins at a line, and uses up the lines that its free text runs over.
func (t *table) pipedCells(first line) ([]string, error) {
	text, openEnd := first.text, slices.Contains(t.free, len(t.names)-1)
	for range maxTextLines {
		whole := strings.Count(text, "|") >= len(t.names)-1
		if len(t.free) == 0 || whole && !openEnd || len(text) > maxTextBytes {
			break
		}
		l, ok := t.file.peek(0)
		// Only a whole row can be told from text that looks like the start of one.
		if !ok || (whole || strings.Count(l.text, "|") >= len(t.names)-1) && (t.beginsRow(l.text) || strings.Count(l.text, "|") >= len(t.names)-1) {
			break
		}
		text += "\n" + l.text
		t.file.next()
	}
	cells := strings.Split(text, "|")
	if len(cells) > len(t.names) {
		return t.place(cells)
	} else if trim(cells); len(cells) < len(t.names) {
		return cells, fmt.Errorf("the row has %d of the %d columns: it is cut short, or is not from sacct -P", len(cells), len(t.names))
	}
	return cells, nil
}

// Bounds of the free text of one row.
const maxTextLines, maxTextBytes, maxPlacements = 200, 1 << 20, 2000

// place gives the extra pipes of a row to its free-text columns, if every way to do so that makes sense reads the same.
func (t *table) place(cells []string) (placed []string, err error) {
	var found sacctRow
	tried := 0
	for candidate := range t.placements(nil, cells) {
		s, bad := t.file.sacctRow(row{cells: candidate, table: t})
		if tried++; tried > maxPlacements || bad == nil && placed != nil && s != found {
			placed = nil
			break
		} else if bad == nil {
			placed, found = slices.Clone(candidate), s
		}
	}
	if placed == nil {
		return cells, errors.New(`a pipe in the row cannot be placed: leave JobName and other free text out of sacct's --format, put it last, or give sacct a tab as --delimiter`)
	}
	return placed, nil
}

// placements yields each way to fill the columns after those that are done with the rest of the cells.
func (t *table) placements(done, rest []string) iter.Seq[[]string] {
	return func(yield func([]string) bool) {
		extra, least := len(done)+len(rest)-len(t.names), 0
		switch column := len(done); {
		case column == len(t.names):
			_ = extra > 0 || yield(done)
			return
		case !slices.Contains(t.free, column):
			extra = 0
		case column == t.free[len(t.free)-1]:
			least = extra
		}
		for n := least; n <= extra; n++ {
			for cells := range t.placements(append(done, strings.TrimSpace(strings.Join(rest[:n+1], "|"))), rest[n+1:]) {
				if !yield(cells) {
					return
				}
			}
		}
	}
}
