package intake

import (
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
)

const (
	delimiters = ",;\t|"
	// headerSearch is how many lines may stand above the header.
	headerSearch = 50
	// maxRowLines is how many lines one quoted value may run over.
	maxRowLines = 20
	// malformed is the reason for rejecting a row that cannot be read.
	malformed = "malformed row"
)

// table is the layout of a delimited file.
type table struct {
	file      *File
	delimiter rune
	names     []string // as written
	places    map[string]int
	needed    int   // the cells that a row must have
	quoted    bool  // whether the header has quotes
	free      []int // the columns whose text may hold the delimiter
}

// row is one row of a table.
type row struct {
	line  int
	cells []string
	table *table
}

// get returns the cell of a column, or "" if there is none.
func (r row) get(column string) string {
	if i, ok := r.table.places[column]; ok && i < len(r.cells) {
		return r.cells[i]
	}
	return ""
}

func columnName(text string) string { return strings.ToLower(strings.TrimSpace(text)) }

func newTable(f *File, delimiter rune, names []string) *table {
	t := &table{file: f, delimiter: delimiter, names: names, places: map[string]int{}}
	for i, name := range slices.Backward(names) {
		t.places[columnName(name)] = i
	}
	return t
}

// lacks returns the required columns that the table does not have.
func (t *table) lacks(required []string) []string {
	return slices.DeleteFunc(slices.Clone(required), t.has)
}

// has reports whether the table has a column, or one of several joined by " or ".
func (t *table) has(column string) bool {
	return slices.ContainsFunc(strings.Split(column, " or "), func(name string) bool {
		_, has := t.places[columnName(name)]
		return has
	})
}

// firstChoices shortens each long list of columns joined by " or " to its first.
func firstChoices(columns []string) []string {
	columns = slices.Clone(columns)
	for i, column := range columns {
		if choices := strings.Split(column, " or "); len(choices) > 3 {
			columns[i] = choices[0]
		}
	}
	return columns
}

func (t *table) isHeader(cells []string) bool {
	return len(cells) > 0 && strings.EqualFold(cells[0], t.names[0]) && slices.EqualFunc(cells, t.names, strings.EqualFold)
}

// table returns the file's layout, from its header or from Options.Columns.
func (f *File) table(required []string, optional ...string) (*table, error) {
	t, err := f.findHeader(required)
	if len(f.opts.Columns) > 0 {
		t, err = f.namedColumns(required, t)
	}
	if err != nil {
		return nil, err
	}
	required = strings.Split(strings.ToLower(strings.Join(required, " or ")), " or ")
	for i, name := range t.names {
		name = columnName(name)
		if t.places[name] != i && (slices.Contains(required, name) || slices.Contains(optional, name)) {
			return nil, fmt.Errorf("two columns are named %q: rename one", name)
		}
		if slices.Contains(required, name) {
			t.needed = i + 1
		}
	}
	return t, nil
}

// header reads a line as a header, with the delimiter that gives it the most of the required columns and then the most others.
func (f *File) header(l line, required []string) (best *table, complete bool) {
	for _, delimiter := range f.delimiters() {
		names, _ := split(strings.TrimPrefix(l.text, "#"), delimiter)
		t := newTable(f, delimiter, names)
		if best == nil || cmp.Or(len(best.lacks(required))-len(t.lacks(required)), len(t.names)-len(best.names)) > 0 {
			best = t
		}
	}
	best.quoted = strings.Contains(l.text, `"`)
	return best, len(best.lacks(required)) == 0
}

func (f *File) findHeader(required []string) (*table, error) {
	nearest, at, above := required, 0, 0
	for l := range f.head() {
		t, complete := f.header(l, required)
		if above++; complete {
			f.ahead = f.ahead[above:]
			return t, nil
		} else if lacks := t.lacks(required); len(lacks) < len(nearest) {
			nearest, at = lacks, l.number
		}
	}
	if err := f.Err(); err != nil {
		return nil, err
	}
	if above == 0 {
		return nil, errors.New("the file is empty")
	} else if at > 0 {
		return nil, fmt.Errorf("line %d: the header has no column %s; it needs %s", at, strings.Join(nearest, ", and no "), strings.Join(required, ", "))
	}
	return nil, fmt.Errorf("no header names the columns %s: add one, or give the file's order with --columns", strings.Join(firstChoices(required), ", "))
}

// namedColumns returns the layout that Options.Columns gives. It picks the delimiter that splits the most
// of the first lines into enough cells.
func (f *File) namedColumns(required []string, header *table) (*table, error) {
	t := newTable(f, ',', f.opts.Columns)
	if lacks := t.lacks(required); len(lacks) > 0 {
		return nil, fmt.Errorf("--columns lacks %s", strings.Join(firstChoices(lacks), " and "))
	}
	if header != nil {
		for name, i := range t.places {
			if at, has := header.places[name]; has && at != i {
				return nil, errors.New("the file has a header that differs from --columns: leave the flag out")
			}
		}
		return header, nil
	}
	best := 0
	for _, delimiter := range f.delimiters() {
		fits := 0
		for _, l := range f.ahead {
			if cells, _ := split(l.text, delimiter); len(cells) >= len(t.names) {
				fits++
			}
		}
		if fits > 0 && fits >= best { // on a tie, the commas are decimal ones
			best, t.delimiter = fits, delimiter
		}
	}
	if best > 0 {
		return t, nil
	}
	return t, t.settleDelimiter()
}

// settleDelimiter picks a delimiter when none of the usual ones gives enough cells. It tries a colon, as in
// /etc/passwd, and then the delimiter that occurs in the most lines. If none occurs, it fails, because
// whole lines would otherwise be read as the first column.
func (t *table) settleDelimiter() error {
	count := func(delimiter rune, least int) (lines int) {
		for _, l := range t.file.ahead {
			if strings.Count(l.text, string(delimiter)) >= least {
				lines++
			}
		}
		return lines
	}
	if count(':', len(t.names)-1) > 0 {
		t.delimiter = ':'
		return nil
	}
	t.delimiter = slices.MaxFunc([]rune(t.file.delimiters()), func(a, b rune) int { return count(a, 1) - count(b, 1) })
	if count(t.delimiter, 1) == 0 && len(t.file.ahead) > 0 {
		return fmt.Errorf("--columns names %d columns, but no comma, semicolon, tab, pipe or colon splits the lines into that many: check --columns against the file", len(t.names))
	}
	return nil
}

func (f *File) delimiters() string {
	if f.separator != "" {
		return string(standIn)
	}
	return delimiters
}

// noteUnused lists the columns that nothing is read from.
func (t *table) noteUnused(used func(column string) bool, advice string) {
	var unused []string
	for _, name := range t.names {
		if column := columnName(name); column != "" && !used(column) {
			unused = append(unused, fmt.Sprintf("%.60q", strings.TrimSpace(name)))
		}
	}
	if len(unused) > 0 {
		t.file.notes = append(t.file.notes, "these columns are not used: "+strings.Join(unused[:min(len(unused), 100)], ", ")+advice)
	}
}

// split returns the trimmed cells of a row.
func split(text string, delimiter rune) (cells []string, err error) {
	if strings.Contains(text, `"`) {
		r := csv.NewReader(strings.NewReader(unpad(text, delimiter)))
		r.Comma = delimiter
		cells, err = r.Read()
	} else {
		cells = strings.Split(text, string(delimiter))
	}
	trim(cells)
	return cells, err
}

func trim(cells []string) {
	for i := range cells {
		cells[i] = strings.TrimSpace(cells[i])
	}
}

// unpad drops the spaces around quoted cells, which encoding/csv refuses.
func unpad(text string, delimiter rune) string {
	parts, d := strings.Split(text, `"`), string(delimiter)
	for i := 0; i < len(parts); i += 2 { // the even parts are outside quotes
		if rest := strings.TrimLeft(parts[i], " "); i == 0 || strings.HasPrefix(rest, d) || rest == "" && i == len(parts)-1 {
			parts[i] = rest
		}
		if rest := strings.TrimRight(parts[i], " "); strings.HasSuffix(rest, d) {
			parts[i] = rest
		}
	}
	return strings.Join(parts, `"`)
}

// cells returns the cells of the row that begins at a line, and uses up the lines that it runs over.
func (t *table) cells(first line) ([]string, error) {
	text := first.text
	cells, err := split(text, t.delimiter)
	for i := 0; errors.Is(err, csv.ErrQuote) && i < maxRowLines; i++ {
		l, ok := t.file.peek(i)
		if !ok {
			break
		}
		text += "\n" + l.text
		if cells, err = split(text, t.delimiter); err == nil {
			t.file.ahead = t.file.ahead[i+1:]
		}
	}
	switch {
	case err != nil:
		return nil, errors.New(`a quote is not closed, or is in the middle of a value: put the whole value in quotes, and write each quote inside it as ""`)
	case len(cells) < t.needed:
		return nil, fmt.Errorf("the row has %d of the %d columns %s", len(cells), len(t.names), strings.Join(t.names, ","))
	case len(cells) > len(t.names) && strings.Join(cells[len(t.names):], "") != "":
		return nil, fmt.Errorf("the row has %d values for %d columns: quote a value that holds %q, or name every column", len(cells), len(t.names), t.delimiter)
	}
	return cells, nil
}

// rows yields the rows, less empty ones, decoration and repeats of the header.
func (t *table) rows() iter.Seq[row] {
	return func(yield func(row) bool) {
		for l, ok := t.file.next(); ok; l, ok = t.file.next() {
			if blank(l.text) || isDecoration(l.text) {
				continue
			}
			cells, err := t.cells(l)
			switch {
			case err != nil && strings.HasPrefix(l.text, "#"): // a comment
			case err != nil:
				t.file.Tally.Reject(l.number, malformed, err)
			case t.isHeader(cells):
			case !yield(row{l.number, cells, t}):
				return
			}
		}
	}
}
