package intake

import (
	"errors"
	"iter"
	"regexp"
	"strconv"
	"strings"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/dn"
)

// attrPrefix begins the name of a column that holds an attribute.
const attrPrefix = "attr."

// Users yields each user of a CSV file or a grid-mapfile with its line.
func (f *File) Users() iter.Seq2[int, contract.NewUser] {
	for l := range f.head() {
		if text := strings.TrimSpace(l.text); len(f.opts.Columns) == 0 && mapLine.MatchString(text) && strings.HasPrefix(strings.TrimPrefix(text, `"`), "/") {
			return f.gridmap
		} else if _, isHeader := f.header(l, userColumns); isHeader {
			break
		}
	}
	return f.userTable
}

// Attrs returns the attributes that a file of users has a place for, once its first user has been read.
func (f *File) Attrs() []string { return f.attrs }

var userColumns = []string{"name"}

func (f *File) userTable(yield func(int, contract.NewUser) bool) {
	t, err := f.table(userColumns, "role")
	if err != nil {
		f.err = err
		return
	}
	for _, name := range t.names {
		if strings.HasPrefix(columnName(name), attrPrefix) {
			f.attrs = append(f.attrs, strings.TrimSpace(name)[len(attrPrefix):])
		}
	}
	for row := range t.rows() {
		u := contract.NewUser{Name: FromCell(row.get("name")), Role: FromCell(row.get("role")), Attrs: map[string]string{}}
		for i, name := range t.names[:min(len(t.names), len(row.cells))] {
			if strings.HasPrefix(columnName(name), attrPrefix) && row.cells[i] != "" {
				u.Attrs[strings.TrimSpace(name)[len(attrPrefix):]] = FromCell(row.cells[i])
			}
		}
		if !yield(row.line, u) {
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

var (
	// The groups are a quoted DN, a bare one, and the accounts.
	mapLine   = regexp.MustCompile(`^(?:"((?:[^"\\]|\\.)*)"|((?:[^"\s\\]|\\.)+))(?:\s+([^"#=]*?))?\s*(?:#.*)?$`)
	mapEscape = regexp.MustCompile(`\\(x[[:xdigit:]]{2}|.)`)
)

// maxMapped bounds the DNs of one grid-mapfile, which are remembered because the first line for each wins.
const maxMapped = 1_000_000

func (f *File) gridmap(yield func(int, contract.NewUser) bool) {
	f.attrs = []string{contract.AccountAttr}
	seen := map[string]bool{}
	for l, ok := f.next(); ok; l, ok = f.next() {
		text := strings.TrimSpace(l.text)
		if blank(text) || text[0] == '#' {
			continue
		}
		m := mapLine.FindStringSubmatch(text)
		if m == nil {
			f.Tally.Reject(l.number, malformed, errors.New(`the line is not "DN" ACCOUNT[,ACCOUNT…]: a DN with spaces needs quotes`))
			continue
		}
		name := mapEscape.ReplaceAllStringFunc(m[1]+m[2], unescapeMap)
		key, isDN := dn.Key(name)
		switch key = strings.ToLower(key); {
		case strings.HasPrefix(key, "/vo=") || strings.HasSuffix(name, "*") || !isDN && strings.HasPrefix(name, "/"):
			f.Tally.Skip("a VOMS attribute or a pattern")
		case !isDN:
			f.Tally.Reject(l.number, "bad name", errors.New("the line does not begin with a DN"))
		case m[3] == "":
			f.Tally.Reject(l.number, "no account", errors.New("the DN is mapped to no account"))
		case spacedWords.MatchString(m[3]):
			f.Tally.Reject(l.number, malformed, errors.New("a DN with spaces needs quotes, and accounts are parted by commas"))
		case seen[key]:
			f.Tally.Duplicate++
		case len(seen) == maxMapped:
			f.err = errors.New("it maps more than the limit of 1,000,000 DNs")
			return
		default:
			if seen[key] = true; !yield(l.number, contract.NewUser{Name: name, Attrs: accountAttr(m[3])}) {
				return
			}
		}
	}
}

var spacedWords = regexp.MustCompile(`[^,\s]\s+[^,\s]`)

func unescapeMap(escape string) string {
	if b, err := strconv.ParseUint(escape[2:], 16, 8); err == nil && len(escape) == 4 && escape[1] == 'x' {
		return string([]byte{byte(b)})
	}
	return escape[1:]
}

// accountAttr leaves out pool accounts, which are no one's own.
func accountAttr(list string) map[string]string {
	var accounts []string
	for account := range strings.SplitSeq(list, ",") {
		if account = strings.TrimSpace(account); account != "" && account[0] != '.' {
			accounts = append(accounts, account)
		}
	}
	if len(accounts) == 0 {
		return nil
	}
	return map[string]string{contract.AccountAttr: strings.Join(accounts, ",")}
}
