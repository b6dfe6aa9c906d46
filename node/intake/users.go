package intake

import (
	"errors"
	"fmt"
	"iter"
	"regexp"
	"slices"
	"strings"

	"github.com/troth-node/troth/node/contract"
)

// attrPrefix begins the name of a column that holds an attribute.
const attrPrefix = "attr."

// Users yields each user of a CSV file or a grid-mapfile with its line.
func (f *File) Users() iter.Seq2[int, contract.NewUser] {
	for l := range f.head() {
		if len(f.opts.Columns) == 0 && isMapLine(strings.TrimSpace(l.text)) {
			return f.gridmap
		} else if _, isHeader := f.header(l, userColumns); isHeader {
			break
		}
	}
	return f.userTable
}

// Attrs returns the attributes that a file of users has a place for, once its first user has been read.
func (f *File) Attrs() []string { return f.attrs }

// nameColumns are the headings under which a user's name may stand.
var nameColumns = []string{"name", "user", "username", "user name", "user_name", "login", "login name", "loginname", "userid", "user id", "user_id", "dn"}

var userColumns = []string{strings.Join(nameColumns, " or ")}

// userLayout finds the columns, and which of them holds the name.
func (f *File) userLayout() (t *table, name string, err error) {
	for l := range f.head() {
		if fixedWidthRule.MatchString(l.text) {
			return nil, "", fmt.Errorf("line %d: this is fixed-width output, which truncates long values: run sacctmgr with -P", l.number)
		}
	}
	if len(f.opts.Columns) > 0 {
		t, err = f.userColumnsAsNamed()
	} else {
		t, err = f.table(userColumns, "role")
	}
	if err != nil {
		return nil, "", err
	}
	names := slices.DeleteFunc(slices.Clone(t.names), func(name string) bool { return !slices.Contains(nameColumns, columnName(name)) })
	switch {
	case len(f.opts.Columns) > 0 && t.has("name"):
		return t, "name", nil
	case len(names) > 1:
		return nil, "", fmt.Errorf("the columns %q and %q could both be the user's name: in the header or with --columns, call the column that holds the login \"name\", and call the other \"attr.fullname\"",
			names[0], names[1])
	}
	return t, columnName(names[0]), nil
}

// userColumnsAsNamed returns the layout that --columns gives. If the file also has a header, --columns
// renames its columns, and the header is not read as a user.
func (f *File) userColumnsAsNamed() (*table, error) {
	var header *table
	above := 0
	for l := range f.head() {
		t, complete := f.header(l, userColumns)
		if above++; complete {
			header, f.ahead = t, f.ahead[above:]
			f.notes = append(f.notes, fmt.Sprintf("line %d is taken for a header, and --columns names its columns", l.number))
			break
		} else if len(t.names) >= len(f.opts.Columns) && len(t.names) > 1 {
			break // a row, so that a later user named "user" is no header
		}
	}
	t, err := f.namedColumns(userColumns, nil)
	if err != nil {
		return nil, err
	}
	at := slices.IndexFunc(t.names, func(name string) bool { return slices.Contains(nameColumns, columnName(name)) })
	if header != nil && (at >= len(header.names) || !slices.Contains(nameColumns, columnName(header.names[at])) || header.has("role") && t.has("role") && header.places["role"] != t.places["role"]) {
		return nil, errors.New("the file has a header that differs from --columns: leave the flag out")
	}
	t.needed = at + 1
	if header != nil {
		return t, nil
	}
	column := "name"
	if !t.has(column) {
		column = columnName(t.names[at])
	}
	return t, t.checkIsList(column)
}

// attrOf returns the attribute that a column holds, or "". Its case is kept only where it looks meant, as in attr.orcidId.
func attrOf(column string) string {
	column = strings.TrimSpace(column)
	if !strings.HasPrefix(strings.ToLower(column), attrPrefix) {
		return ""
	}
	name := column[len(attrPrefix):]
	if !strings.HasPrefix(column, attrPrefix) || name == strings.ToUpper(name) || strings.EqualFold(name, contract.AccountAttr) {
		return strings.ToLower(name)
	}
	return name
}

// passwdLine matches a line of /etc/passwd. Its groups are the uid and the shell.
var passwdLine = regexp.MustCompile(`^[^:,;|\t]+:[^:]*:(\d+):\d+:[^:]*:[^:]*:([^:]*)$`)

// isUser reports whether a row is a user. A comment, a total or stray text is counted in the tally instead.
// A row with a role or another value beside the name clearly belongs to the table, so its name is not
// checked.
func isUser(r row, column string, sums *totals) bool {
	tally := &r.table.file.Tally
	switch name := r.get(column); {
	case isComment(r.cells[0]) && (r.table.places[column] == 0 || name == ""):
		tally.Skip("a comment")
	case sums.isTotal(r):
		tally.Skip("a total")
	case r.filled() == 1 && checkName(name) != nil:
		tally.Reject(r.line, "bad name", fmt.Errorf(`%w: remove the line, or add the user with "troth user add"`, checkName(name)))
	default:
		return true
	}
	return false
}

func (f *File) userTable(yield func(int, contract.NewUser) bool) {
	t, name, err := f.userLayout()
	if err != nil {
		f.err = err
		return
	}
	attrs := make([]string, len(t.names))
	for i, column := range t.names {
		if attrs[i] = attrOf(column); attrs[i] != "" {
			f.attrs = append(f.attrs, attrs[i])
		}
	}
	used := func(column string) bool { return column == name || column == "role" || attrOf(column) != "" }
	t.noteUnused(used, "; to import a column as an attribute, name it attr.NAME")
	sums := totals{used: used, all: make(columnSums, len(t.names)), group: make(columnSums, len(t.names))}
	for row := range t.rows() {
		if !isUser(row, name, &sums) {
			continue
		}
		u := contract.NewUser{Name: FromCell(row.get(name)), Role: FromCell(row.get("role")), Attrs: map[string]string{}}
		for i, attr := range attrs[:min(len(attrs), len(row.cells))] {
			if attr != "" && row.cells[i] != "" {
				u.Attrs[attr] = FromCell(row.cells[i])
			}
		}
		switch m := passwdLine.FindStringSubmatch(strings.Join(row.cells, string(t.delimiter))); {
		case m != nil && t.delimiter != ':':
			f.Tally.Reject(row.line, malformed, errors.New("the row is a whole line of /etc/passwd: give --columns name,pw,uid,gid,attr.gecos,home,shell"))
		case m != nil && (m[1] == "0" || strings.HasSuffix(m[2], "/nologin") || strings.HasSuffix(m[2], "/false") || m[2] == "/bin/sync"):
			f.Tally.Skip("a system account")
		case !yield(row.line, u):
			return
		}
	}
}

// formula matches what a spreadsheet would run, and that with the marks of ToCell before it.
var formula = regexp.MustCompile(`^'*(\s*[=+@＝＋－＠-]|[\t\r\n])`)

// ToCell marks text that a spreadsheet would take for a formula with an apostrophe.
func ToCell(text string) string {
	if formula.MatchString(text) {
		return "'" + text
	}
	return text
}

// FromCell undoes ToCell.
func FromCell(cell string) string {
	if formula.MatchString(cell) {
		return strings.TrimPrefix(cell, "'")
	}
	return cell
}
