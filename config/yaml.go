package config

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	yamlparser "github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"

	"github.com/troth-node/troth/config/textfile"
	"github.com/troth-node/troth/protocol/rbac"
)

// Limits of a YAML file.
const (
	MaxFileSize = 1 << 20
	maxDepth    = 32
	maxNodes    = 500_000 // after aliases are expanded
)

// node is a YAML value with its line: a scalar, a list, a mapping or nothing.
// Scalars stay text, so that "no" or "007" is read as its setting means it.
type node struct {
	line   int
	kind   nodeKind
	text   string
	items  []*node
	fields []field
	size   int
	// key and keyLine are set while the value of a field is read.
	key     string
	keyLine int
}

type nodeKind int

const (
	nothing nodeKind = iota
	scalar
	list
	mapping
)

type field struct {
	key   string
	line  int
	value *node
}

// lineError is a fault at a line of a file whose name the caller adds.
type lineError struct {
	line int
	err  error
}

func (e lineError) Error() string { return e.err.Error() }

func at(line int, format string, args ...any) error {
	return lineError{line, fmt.Errorf(format, args...)}
}

// InFile prefixes an error with "file:line", or with the file if it has no line.
func InFile(name string, err error) error {
	if err == nil {
		return nil
	}
	if f, ok := errors.AsType[*rbac.Fault](err); ok {
		return fmt.Errorf("%s:%d: %w", name, f.Line, err)
	}
	if e, ok := errors.AsType[lineError](err); ok {
		return fmt.Errorf("%s:%d: %w", name, e.line, e.err)
	}
	return fmt.Errorf("%s: %w", name, err)
}

// ReadText returns a config or policy file as UTF-8, however it was saved.
func ReadText(file io.Reader) (string, error) {
	text, err := textfile.ReadAll(file, textfile.Options{MaxSize: MaxFileSize})
	return string(text), err
}

func parseYAML(text string) (*node, error) {
	root, err := parseTokens(lexer.Tokenize(text))
	// Check even if parsing succeeded, because the parser may have silently misread a line with an unusual
	// space.
	if cause := checkIndents(text, err != nil); cause != nil {
		return nil, cause
	}
	return root, err
}

// oddSpace finds a Unicode space where YAML needs a plain one: in an indent, or after a dash or a colon. It
// ignores comments and quoted text.
var oddSpace = regexp.MustCompile(`^(?:[ -]*|[^#"']*:)([\x{a0}\x{2000}-\x{200b}\x{202f}\x{3000}])`)

// checkIndents returns an error for a character that looks like a space but is not one. A tab is valid in
// some places, so it is reported only if parsing has failed.
func checkIndents(text string, failed bool) error {
	for i, line := range strings.Split(text, "\n") {
		content := strings.TrimLeft(line, " \t")
		if m := oddSpace.FindStringSubmatch(line); m != nil {
			name := "an unusual space"
			if m[1] == "\u00a0" || m[1] == "\u202f" {
				name = "a no-break space"
			}
			return at(i+1, "the line has %s (%U), as text from a web page or a word processor does: type plain spaces", name, []rune(m[1])[0])
		} else if failed && content != "" && content[0] != '#' && strings.Contains(line[:len(line)-len(content)], "\t") {
			return at(i+1, "the line is indented with a tab, which YAML does not allow: use spaces")
		}
	}
	return nil
}

func parseTokens(tokens token.Tokens) (*node, error) {
	if err := checkDepth(tokens); err != nil {
		return nil, err
	}
	file, err := yamlparser.Parse(tokens, 0)
	if e, ok := errors.AsType[yaml.Error](err); ok && e.GetToken() != nil {
		return nil, at(e.GetToken().Position.Line, "%s", e.GetMessage())
	} else if err != nil {
		return nil, err
	}
	root := &node{line: 1}
	for _, doc := range file.Docs {
		if doc.Body == nil || doc.Body.Type() == ast.DirectiveType {
			continue
		}
		if root.kind != nothing {
			return nil, at(doc.Body.GetToken().Position.Line, "a second YAML document begins here, but the file may hold only one: remove the \"---\" line")
		}
		if root, err = (anchors{}).convert(doc.Body); err != nil {
			return nil, err
		}
	}
	return root, nil
}

// checkDepth refuses deep nesting before the parser, whose cost grows with its square.
func checkDepth(tokens token.Tokens) error {
	flow, onLine, line := 0, 0, 0
	for _, t := range tokens {
		if t.Position.Line != line {
			line, onLine = t.Position.Line, 0
		}
		switch t.Type {
		case token.SequenceStartType, token.MappingStartType:
			flow++
		case token.SequenceEndType, token.MappingEndType:
			flow--
		case token.SequenceEntryType, token.MappingKeyType:
			onLine++
		}
		if flow+onLine > maxDepth {
			return at(line, "nested deeper than the limit of %d", maxDepth)
		}
	}
	return nil
}

type anchors map[string]*node

func (a anchors) convert(in ast.Node) (*node, error) {
	n := &node{line: in.GetToken().Position.Line, size: 1}
	var err error
	switch in := in.(type) {
	case *ast.NullNode, *ast.CommentGroupNode:
	case *ast.AnchorNode:
		n, err = a.convert(in.Value)
		a[in.Name.GetToken().Value] = n
	case *ast.AliasNode:
		name := in.Value.GetToken().Value
		if a[name] == nil {
			return nil, at(n.line, "*%s names no anchor; put text that begins with * in quotes", name)
		}
		return a[name], nil
	case *ast.TagNode:
		return a.convert(in.Value)
	case *ast.LiteralNode:
		n.kind, n.text = scalar, strings.TrimSpace(in.Value.Value)
	case *ast.SequenceNode:
		err = a.convertList(n, in)
	case *ast.MappingNode:
		err = a.convertMapping(n, in)
	case ast.ScalarNode:
		n.kind, n.text = scalar, in.GetToken().Value
	default:
		err = at(n.line, "troth does not support this YAML syntax: use plain values, lists and \"key: value\" pairs")
	}
	if err == nil && n.size > maxNodes {
		err = at(n.line, "aliases expand to more than the limit of %d values", maxNodes)
	}
	return n, err
}

func (a anchors) convertList(n *node, in *ast.SequenceNode) error {
	n.kind = list
	for _, v := range in.Values {
		item, err := a.convert(v)
		if err != nil {
			return err
		}
		n.items, n.size = append(n.items, item), n.size+item.size
	}
	return nil
}

func (a anchors) convertMapping(n *node, in *ast.MappingNode) error {
	n.kind = mapping
	for _, v := range in.Values {
		value, err := a.convert(v.Value)
		if err != nil {
			return err
		}
		key := v.Key.GetToken()
		name := strings.ToLower(key.Value)
		if name != key.Value && slices.ContainsFunc(in.Values, func(other *ast.MappingValueNode) bool {
			return other != v && strings.EqualFold(other.Key.GetToken().Value, name)
		}) {
			return at(key.Position.Line, "the key %.60q is given twice", name)
		}
		n.fields, n.size = append(n.fields, field{name, key.Position.Line, value}), n.size+value.size
	}
	return nil
}

// texts returns a list of scalars; a lone scalar is a list of one.
func (n *node) texts() ([]string, bool) {
	if n.kind == scalar {
		return []string{n.text}, true
	}
	var out []string
	for _, item := range n.items {
		if item.kind != scalar {
			return nil, false
		}
		out = append(out, item.text)
	}
	return out, n.kind != mapping
}
