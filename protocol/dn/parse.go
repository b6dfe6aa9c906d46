package dn

import (
	"encoding/asn1"
	"encoding/hex"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

const (
	attribute = `((?:OID\.)?\d+(?:\.\d+)+|(?:id-pda-)?[A-Za-z][A-Za-z0-9]*)`
	// wide matches what follows the backslash when OpenSSL escapes a character beyond Latin-1.
	wide = `U[[:xdigit:]]{4}|W[[:xdigit:]]{8}`
)

var (
	label      = regexp.MustCompile(`^(?i:subject)\s*=\s*`)
	startsPart = regexp.MustCompile(`^ ?` + attribute + `=`)
	// commonType tells a DN from an opaque id that holds an equals sign.
	commonType = regexp.MustCompile(`(?i)(^|[/,+])\s*(CN|commonName|DC|O|OU|C|UID|USERID|2\.5\.4\.\d+)\s*=`)

	// In the slash form a slash or a plus begins a part only if an attribute follows, as it does not in CN=host/example.org.
	// The first alternative passes over one that is escaped.
	slashStart  = regexp.MustCompile(`\\[/+]|(/|\+| \+ )` + attribute + `=`)
	slashEscape = regexp.MustCompile(`\\(x[[:xdigit:]]{2}|` + wide + `|[/+])`)

	// The groups of listPart are the attribute, the equals sign, a quoted value, a bare one, the separator and the next attribute.
	listPart = regexp.MustCompile(`(?s)^` + attribute + `(\s*=[ \t]*)(?:("(?:[^"\\]|\\.)*")|((?:[^\\]|\\.)*?))` +
		`(?:\s*,?\s*$|[ \t]*(,\s*|\+\s*|; |\r?\n\s*)` + attribute + `\s*=)`)
	listEscape = regexp.MustCompile(`(?s)\\([[:xdigit:]]{2}|x[[:xdigit:]]{2}|` + wide + `|.)`)
)

// parse returns the parts of a name in the certificate's order, or nil if it is no DN. It also says whether that order is in doubt.
func parse(name string) (parts []part, doubtful bool) {
	if !strings.Contains(name, "=") {
		return nil, false
	}
	prefix := label.FindString(name)
	text := name[len(prefix):]
	var fromTool bool
	if strings.HasPrefix(text, "/") {
		parts, fromTool = parseSlashes(text), true
	} else if l, ok := parseList(text); ok {
		l.labelled = prefix != ""
		parts, doubtful = l.ordered()
		fromTool = l.labelled || l.padded
	}
	if parts == nil || !commonType.MatchString(text) && (!fromTool || shortNames[parts[0].oid] == "") {
		return nil, false
	}
	return parts, doubtful
}

func parseSlashes(text string) (parts []part) {
	starts := slices.DeleteFunc(slashStart.FindAllStringSubmatchIndex(text, -1), func(at []int) bool {
		return at[2] < 0 || text[at[2]] != '/' && shortNames[oidOf(text[at[4]:at[5]])] == ""
	})
	if len(starts) == 0 || starts[0][0] != 0 {
		return nil
	}
	for i, at := range starts {
		end := len(text)
		if i+1 < len(starts) {
			end = starts[i+1][0]
		}
		parts = append(parts, part{oidOf(text[at[4]:at[5]]), unescape(slashEscape, text[at[1]:end])})
	}
	return parts
}

// list is a name that is not in slash form. It holds the parts as they are written, and the signs that tell their order.
type list struct {
	parts []part
	// labelled is set if the name begins with "subject=".
	labelled bool
	// spaced is set if white space follows a separator, which RFC 4514 does not allow.
	spaced bool
	// padded is set if every part is written as by OpenSSL's "oneline": one of its names, and " = ".
	padded bool
	// sorted is set if the name looks as Go prints one, with the parts sorted by their attribute.
	sorted bool
}

func parseList(text string) (l list, ok bool) {
	l.padded = true
	for text = strings.TrimLeft(text, " \t\r\n"); text != ""; {
		at := listPart.FindStringSubmatchIndex(text)
		if at == nil {
			return l, false
		}
		group := func(i int) string { return text[max(at[2*i], 0):max(at[2*i+1], 0)] }
		name, equals, quoted, bare, separator := group(1), group(2), group(3), group(4), group(5)
		p := part{oid: oidOf(name)}
		if quoted != "" {
			p.value = unescape(listEscape, quoted[1:len(quoted)-1])
		} else if decoded, isDER := fromDER(bare); isDER {
			p.value, l.sorted = decoded, l.sorted || name == p.oid && shortNames[p.oid] != "" && p.kind() != "DC"
		} else {
			p.value = unescape(listEscape, bare)
		}
		if p.value == "" {
			return l, false
		}
		l.sorted = l.sorted || separator == "+" && oidOf(group(6)) == p.oid
		l.spaced = l.spaced || len(separator) > 1 && separator[0] != '+' || separator == "\n"
		l.padded = l.padded && strings.HasSuffix(equals, " = ") && !strings.EqualFold(name, "E") && !strings.EqualFold(name, "Email")
		l.parts = append(l.parts, p)
		if separator == "" {
			break
		}
		text = text[at[12]:]
	}
	return l, l.parts != nil
}

// ordered returns the parts in the certificate's order, and says whether that order is in doubt.
//
// RFC 4514 writes the last part first and has no spaces. OpenSSL's other forms have spaces and keep the certificate's order.
// Java and Windows add spaces to RFC 4514's order, so a name with spaces is taken for OpenSSL's only if it has a second sign of that.
func (l list) ordered() (parts []part, doubtful bool) {
	hasCommonName := slices.ContainsFunc(l.parts, part.isCommonName)
	fromOpenSSL := l.padded || l.spaced && (l.labelled || l.parts[0].isRoot() && hasCommonName)
	if !fromOpenSSL {
		slices.Reverse(l.parts)
	}
	backwards := hasCommonName && !l.parts[0].isRoot() && l.parts[len(l.parts)-1].isRoot()
	return l.parts, l.sorted || backwards && !l.labelled
}

// fromDER decodes a value that is written as "#" and the hexadecimal DER of a string (RFC 4514, section 2.4).
func fromDER(text string) (string, bool) {
	digits, marked := strings.CutPrefix(text, "#")
	der, err := hex.DecodeString(digits)
	if !marked || err != nil {
		return "", false
	}
	var value any
	rest, err := asn1.Unmarshal(der, &value)
	decoded, isString := value.(string)
	return decoded, err == nil && len(rest) == 0 && isString
}

// unescape undoes the escapes that a pattern matches. Bytes that are not UTF-8 are read as Latin-1, in which OpenSSL prints them.
func unescape(escapes *regexp.Regexp, text string) string {
	text = escapes.ReplaceAllStringFunc(text, func(escape string) string {
		if utf8.RuneCountInString(escape) == 2 {
			return escape[1:]
		}
		digits := strings.TrimLeft(escape, `\xUW`)
		number, _ := strconv.ParseInt(digits, 16, 32) // the pattern has matched the digits, and a number out of range is no character
		if len(digits) == 2 {
			return string([]byte{byte(number)})
		}
		return string(rune(number))
	})
	var out strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		if size == 1 {
			r = rune(text[0])
		}
		out.WriteRune(r)
		text = text[size:]
	}
	return out.String()
}
