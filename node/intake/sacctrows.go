package intake

import (
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"iter"
	"regexp"
	"slices"
	"strings"
)

// freeText are the columns in which sacct prints users' delimiters and line breaks as they are.
var freeText = []string{"jobname", "comment", "admincomment", "systemcomment", "submitline", "constraints", "workdir", "extra", "licenses", "stdin", "stdout", "stderr"}

var fixedWidthRule = regexp.MustCompile(`^\s*-{3,}( +-{3,})+\s*$`)

func (f *File) sacctTable() (*table, error) {
	for l := range f.head() {
		if fixedWidthRule.MatchString(l.text) {
			return nil, fmt.Errorf("line %d: this is sacct's fixed-width output, which truncates long values: run sacct with -P", l.number)
		}
	}
	other := f.otherFormat()
	f.adoptSeparator()
	t, err := f.table(sacctColumns, "partition", "maxrss", "reqmem", "timelimit", "timelimitraw", "alloctres", "totalcpu", "tresusageintot")
	if err != nil {
		return nil, cmp.Or(other, err)
	}
	separator := string(t.delimiter)
	// sacct -p ends each row with the delimiter, which --columns does not tell.
	closed, exact := 0, 0
	for l := range f.head() {
		if cells := strings.Count(l.text, separator) + 1; cells == len(t.names) {
			exact++
		} else if cells > len(t.names) && strings.HasSuffix(l.text, separator) {
			closed++
		}
	}
	if len(f.opts.Columns) > 0 && closed > exact {
		t.names = append(slices.Clone(t.names), "")
	}
	for i, name := range t.names {
		if slices.Contains(freeText, columnName(name)) || t.delimiter == ',' && strings.Contains(columnName(name), "tres") {
			t.free = append(t.free, i)
		}
	}
	return t, nil
}

// sacctRows yields each row. For a faulty row it yields the cells that could be read, and the error.
func (t *table) sacctRows() iter.Seq2[row, error] {
	return func(yield func(row, error) bool) {
		for l, ok := t.file.next(); ok; l, ok = t.file.next() {
			if blank(l.text) || l.text[0] == '#' && !slices.Contains(t.free, 0) {
				continue
			}
			read := t.rawCells
			if t.quoted || t.delimiter != '|' && t.isSpreadsheetRow(l.text) {
				read = t.cells
			}
			cells, err := read(l)
			if !t.isHeader(cells) && !yield(row{l.number, cells, t}, err) {
				return
			}
		}
	}
}

// isSpreadsheetRow reports whether a row was written by a spreadsheet, which quotes values and may drop
// empty cells at the end. sacct itself never quotes.
func (t *table) isSpreadsheetRow(text string) bool {
	cells, err := split(text, t.delimiter)
	if err != nil { // the quote opens a value that runs on, or else is a user's own
		return errors.Is(err, csv.ErrQuote) && t.continues()
	}
	return len(t.free) == 0 || len(cells) <= len(t.names) && (strings.Contains(text, `"`) || !t.continues())
}

// continues reports whether the next line is the rest of a row, and not one of its own.
func (t *table) continues() bool {
	l, ok := t.file.peek(0)
	return ok && !blank(l.text) && !t.beginsRow(l.text)
}

// beginsRow reports whether a line has a job's id where a row has.
func (t *table) beginsRow(text string) bool {
	cells := strings.Split(text, string(t.delimiter))
	r := row{cells: cells, table: t}
	return len(cells) > 1 && jobNumber.MatchString(strings.TrimSpace(cmp.Or(r.get("jobid"), r.get("jobidraw")))) || t.isHeader(cells)
}

// rawCells returns the cells of the row that begins at a line, and uses up the lines that its free text runs over.
func (t *table) rawCells(first line) ([]string, error) {
	text, d, openEnd := first.text, string(t.delimiter), slices.Contains(t.free, len(t.names)-1)
	for range maxTextLines {
		whole := strings.Count(text, d) >= len(t.names)-1
		if len(t.free) == 0 || whole && !openEnd || len(text) > maxTextBytes {
			break
		}
		l, ok := t.file.peek(0)
		// Only a whole row can be told from text that looks like the start of one.
		if !ok || (whole || strings.Count(l.text, d) >= len(t.names)-1) && (t.beginsRow(l.text) || strings.Count(l.text, d) >= len(t.names)-1) {
			break
		}
		text += "\n" + l.text
		t.file.next()
	}
	cells := strings.Split(text, d)
	if len(cells) > len(t.names) {
		return t.place(cells)
	} else if trim(cells); len(cells) < len(t.names) {
		return cells, fmt.Errorf("the row has %d of the %d columns: it is cut short, or is not from sacct -P", len(cells), len(t.names))
	}
	return cells, nil
}

// Bounds of the free text of one row.
const maxTextLines, maxTextBytes, maxPlacements = 200, 1 << 20, 2000

// place handles a row with more cells than columns, because a free-text column contains the delimiter. It
// tries every way of joining the extra cells into the free-text columns, and succeeds only if all the valid
// ways give the same job.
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
		return cells, errors.New(`a value in the row contains the delimiter, so the columns cannot be told apart: leave JobName and other free text out of sacct's --format, put it last, or give sacct another --delimiter`)
	}
	return placed, nil
}

// placements yields each way to distribute the cells in rest over the columns that follow the cells in
// done.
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
			for cells := range t.placements(append(done, strings.TrimSpace(strings.Join(rest[:n+1], string(t.delimiter)))), rest[n+1:]) {
				if !yield(cells) {
					return
				}
			}
		}
	}
}
