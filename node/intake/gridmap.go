package intake

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/dn"
)

var (
	// The groups are a quoted DN, a bare one, and the accounts.
	mapLine   = regexp.MustCompile(`^(?:"((?:[^"\\]|\\.)*)"|((?:[^"\s\\]|\\.)+))(?:\s+([^"#=]*?))?\s*(?:#.*)?$`)
	mapEscape = regexp.MustCompile(`\\(x[[:xdigit:]]{2}|U[[:xdigit:]]{4}|W[[:xdigit:]]{8}|.)`)
	// dnEscape matches the escapes that package dn must see: without them a value could be read as several parts, or as other text.
	dnEscape = regexp.MustCompile(`^\\([/+]|x(?i:2F|2B|5C|[01].)|[UW].+)$`)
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

// mappedName decodes the grid-mapfile's escapes, except those that are part of the DN's own syntax.
func mappedName(text string) string {
	if !strings.HasPrefix(text, "/") {
		kept := mapEscape.ReplaceAllStringFunc(text, func(escape string) string {
			if len(escape) == 4 && escape[1] == 'x' && escape[2] >= '8' { // part of a character beyond ASCII
				return unescapeMap(escape)
			}
			return escape
		})
		if _, isDN := dn.Key(kept); isDN {
			return escapeLatin1(kept)
		}
	}
	return escapeLatin1(mapEscape.ReplaceAllStringFunc(text, func(escape string) string {
		if dnEscape.MatchString(escape) {
			return escape
		}
		return unescapeMap(escape)
	}))
}

// escapeLatin1 writes the bytes that are not UTF-8 as escapes again, because a user's name must be UTF-8.
func escapeLatin1(text string) string {
	var out strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		if r == utf8.RuneError && size == 1 {
			fmt.Fprintf(&out, `\x%02X`, text[0])
		} else {
			out.WriteString(text[:size])
		}
		text = text[size:]
	}
	return out.String()
}

// maxMapped bounds the DNs of one grid-mapfile, which are remembered because the first line for each wins.
const maxMapped = 1_000_000

func (f *File) gridmap(yield func(int, contract.NewUser) bool) {
	f.attrs = []string{contract.AccountAttr}
	seen := map[string]bool{}
	for l, ok := f.next(); ok; l, ok = f.next() {
		text := strings.TrimSpace(l.text)
		if blank(text) || isDecoration(text) || text[0] == '#' {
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
			f.Tally.Reject(l.number, malformed, errors.New("a DN with spaces needs quotes, and accounts must be separated by commas"))
		case seen[key]:
			f.Tally.Duplicate++
		case len(seen) == maxMapped:
			f.err = errors.New("the file maps more than the limit of 1,000,000 DNs")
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

// accountAttr returns the attribute that lists a DN's local accounts. It leaves out pool accounts, which
// belong to no single user.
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
