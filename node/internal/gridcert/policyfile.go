package gridcert

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/troth-node/troth/protocol/dn"
)

// This file reads the two kinds of file that say which names a CA may give: Globus's signing policies and the IGTF's namespaces.

// maxPolicySize bounds one such file.
const maxPolicySize = 256 << 10

// clause permits or denies a CA some subjects.
type clause struct {
	// issuer is the CA's name as issuerKey gives it, or "" for the CA to which the file belongs.
	issuer   string
	deny     bool
	subjects *regexp.Regexp
}

// policyParsers holds the parser for each ending of a file's name.
var policyParsers = map[string]func(*words) ([]clause, error){".signing_policy": parseSigningPolicy, ".namespaces": parseNamespaces}

// parsePolicy reads a file whose name has one of the endings in policyParsers.
func parsePolicy(ending string, text []byte) ([]clause, error) {
	if len(text) > maxPolicySize {
		return nil, fmt.Errorf("it is larger than the limit of %d bytes", maxPolicySize)
	}
	w, err := splitWords(strings.TrimPrefix(string(text), "\ufeff"))
	if err != nil {
		return nil, err
	}
	clauses, err := policyParsers[ending](w)
	if err == nil && len(clauses) == 0 {
		err = errors.New("it holds no rule")
	}
	return clauses, err
}

// words are what is left to read of a file.
type words []string

// word fits white space, a comment, the mark of a continued line, a text in quotes, or a bare word.
var word = regexp.MustCompile(`^(?:\s+|#.*|\\[ \t]*\r?\n|"([^"\n]*)"|'([^']*)'|([^\s"'#\\][^\s"]*))`)

func splitWords(text string) (*words, error) {
	var all words
	for text != "" {
		m := word.FindStringSubmatch(text)
		if m == nil {
			return nil, fmt.Errorf("a quote is not closed, or a backslash is stray, at %.40q", text)
		} else if found := m[1] + m[2] + m[3]; found != "" {
			all = append(all, found)
		}
		text = text[len(m[0]):]
	}
	return &all, nil
}

// skip passes over some keywords if they come next, in either case.
func (w *words) skip(keywords ...string) bool {
	found := len(*w) >= len(keywords) && slices.EqualFunc((*w)[:len(keywords)], keywords, strings.EqualFold)
	if found {
		*w = (*w)[len(keywords):]
	}
	return found
}

// valueOf returns the word that follows some keywords.
func (w *words) valueOf(keywords ...string) (value string, _ error) {
	if !w.skip(keywords...) || len(*w) == 0 {
		return "", fmt.Errorf("%q and a name were expected at %.60q", strings.Join(keywords, " "), strings.Join((*w)[:min(len(*w), 4)], " "))
	}
	value, *w = (*w)[0], (*w)[1:]
	return value, nil
}

// parseSigningPolicy reads groups of the lines access_id_CA, pos_rights and cond_subjects. In a subject, * is any text and ? any character.
func parseSigningPolicy(w *words) (clauses []clause, _ error) {
	for len(*w) > 0 {
		name, err := w.valueOf("access_id_CA", "X509")
		if err != nil {
			return nil, err
		}
		issuer, badIssuer := issuerKey(name)
		list, err := w.valueOf("pos_rights", "globus", "CA:sign", "cond_subjects", "globus")
		if err = cmp.Or(badIssuer, err); err != nil {
			return nil, err
		}
		patterns := &words{list}
		if strings.Contains(list, `"`) {
			if patterns, err = splitWords(list); err != nil {
				return nil, err
			}
		}
		for _, pattern := range *patterns {
			subjects, err := compileSubjects(strings.NewReplacer(`\*`, ".*", `\?`, ".").Replace(regexp.QuoteMeta(asSlashWrites(pattern))))
			if err != nil {
				return nil, err
			}
			clauses = append(clauses, clause{issuer: issuer, subjects: subjects})
		}
	}
	return clauses, nil
}

// parseNamespaces reads rules of the form TO Issuer "NAME" PERMIT Subject "PATTERN", in which SELF and DENY may stand too.
func parseNamespaces(w *words) (clauses []clause, _ error) {
	for len(*w) > 0 {
		var c clause
		name, err := w.valueOf("TO", "Issuer")
		if err == nil && !strings.EqualFold(name, "SELF") {
			c.issuer, err = issuerKey(name)
		}
		if err != nil {
			return nil, err
		} else if c.deny = w.skip("DENY"); !c.deny && !w.skip("PERMIT") {
			return nil, fmt.Errorf("PERMIT or DENY was expected after %.100q", name)
		}
		pattern, err := w.valueOf("Subject")
		if err != nil {
			return nil, err
		}
		// A pattern is a regular expression, but the IGTF also writes names with brackets in them just as they are.
		pattern = asSlashWrites(pattern)
		asText := strings.ReplaceAll(regexp.QuoteMeta(pattern), `\.\*`, ".*")
		if _, err := regexp.Compile(pattern); err == nil {
			asText += "|" + pattern
		} else if c.deny {
			return nil, fmt.Errorf("%.100q is no regular expression", pattern)
		}
		if c.subjects, err = compileSubjects(asText); err != nil {
			return nil, err
		}
		clauses = append(clauses, c)
	}
	return clauses, nil
}

func compileSubjects(expression string) (*regexp.Regexp, error) {
	subjects, err := regexp.Compile("(?i)^(?:" + expression + ")$")
	if err != nil {
		return nil, fmt.Errorf("a subject's pattern cannot be read: %.100w", err)
	}
	return subjects, nil
}

// issuerKey returns text that is the same for all ways to write a CA's name. Like Globus, it ignores the case.
func issuerKey(name string) (string, error) {
	key, isDN := dn.Key(name)
	if !isDN {
		return "", fmt.Errorf("%.100q is no DN", name)
	}
	return strings.ToLower(key), nil
}

var (
	otherSpellings = regexp.MustCompile(`(?i)/(E|Email|USERID)=`)
	nonASCIIByte   = regexp.MustCompile(`\\x[89A-Fa-f][[:xdigit:]]`)
)

// asSlashWrites respells a pattern as dn.Slash writes a subject.
func asSlashWrites(pattern string) string {
	pattern = nonASCIIByte.ReplaceAllStringFunc(pattern, func(escape string) string {
		b, _ := hex.DecodeString(escape[2:]) // the expression admits only hex digits
		return string(b)
	})
	return otherSpellings.ReplaceAllStringFunc(pattern, func(spelling string) string {
		if strings.EqualFold(spelling, "/USERID=") {
			return "/UID="
		}
		return "/emailAddress="
	})
}
