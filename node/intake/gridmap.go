package intake

import (
	"errors"
	"regexp"
	"strconv"
	"strings"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/dn"
)

var (
	// The groups are a quoted DN, a bare one, and the accounts.
	mapLine   = regexp.MustCompile(`^(?:"((?:[^"\\]|\\.)*)"|((?:[^"\s\\]|\\.)+))(?:\s+([^"#=]*?))?\s*(?:#.*)?$`)
	mapEscape = regexp.MustCompile(`\\(x[[:xdigit:]]{2}|.)`)
)

// isMapLine reports whether a line maps a DN in slash form, or one in RFC 4514 form to an account.
func isMapLine(text string) bool {
	m := mapLine.FindStringSubmatch(text)
	if m == nil {
		return false
	}
	_, isDN := dn.Key(mappedName(m[1] + m[2]))
	return strings.HasPrefix(m[1]+m[2], "/") || isDN && m[3] != "" && !strings.ContainsAny(m[3][:1], delimiters)
}

// mappedName undoes the file's escapes, but for those that belong to a DN in RFC 4514 form.
func mappedName(text string) string {
	if !strings.HasPrefix(text, "/") {
		kept := mapEscape.ReplaceAllStringFunc(text, func(escape string) string {
			if escape[1] == 'x' {
				return unescapeMap(escape)
			}
			return escape
		})
		if _, isDN := dn.Key(kept); isDN {
			return kept
		}
	}
	return mapEscape.ReplaceAllStringFunc(text, unescapeMap)
}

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
		name := mappedName(m[1] + m[2])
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
