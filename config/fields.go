package config

import (
	"maps"
	"math"
	"slices"
	"strings"
)

// A reader stores a YAML value in a field of a policy.
type reader func(*node) error

// fields holds the reader for each key of a mapping.
type fields map[string]reader

// read passes each value of a mapping to the reader for its key. It refuses an unknown key, and a mapping
// that lacks a required key. what names the mapping in errors.
func (n *node) read(what string, known fields, required ...string) error {
	keys := strings.Join(slices.Sorted(maps.Keys(known)), ", ")
	if n.kind != mapping {
		return at(n.line, "expected %s, with the keys %s", what, keys)
	}
	for _, f := range n.fields {
		read := known[f.key]
		if read == nil {
			return at(f.line, "unknown key %.60q; %s has %s", f.key, what, keys)
		}
		value := *f.value
		value.key, value.keyLine = f.key, f.line
		if err := read(&value); err != nil {
			return err
		}
	}
	for _, key := range required {
		if !slices.ContainsFunc(n.fields, func(f field) bool { return f.key == key }) {
			return at(n.line, "%s needs %q", what, key)
		}
	}
	return nil
}

func each[Item any](into *[]Item, read func(*node, *Item) error) reader {
	return func(n *node) error {
		if n.kind != list && n.kind != nothing {
			return at(n.line, "%s must be a list", n.key)
		}
		*into = make([]Item, len(n.items))
		for i, item := range n.items {
			if err := read(item, &(*into)[i]); err != nil {
				return err
			}
		}
		return nil
	}
}

// asScalar returns a reader of a value that parse accepts.
func asScalar[V any](into *V, allowed string, parse func(string) (V, bool)) reader {
	return func(n *node) error {
		v, ok := parse(n.text)
		if !ok || n.kind != scalar {
			return at(n.line, "%s", strings.TrimSpace(n.key+" "+mustBe(allowed, n.text)))
		}
		*into = v
		return nil
	}
}

func asText(into *string) reader {
	return asScalar(into, "text", func(text string) (string, bool) { return text, text != "" })
}

// asChecked reads text that check accepts.
func asChecked(into *string, check func(string) error) reader {
	return func(n *node) error {
		if err := asText(into)(n); err != nil {
			return err
		}
		if err := check(*into); err != nil {
			return at(n.line, "%v", err)
		}
		return nil
	}
}

func asBool(into *bool) reader { return asScalar(into, "true or false", parseBool) }

func asNumber(into *float64) reader {
	return asScalar(into, "a number of 0 or more", func(text string) (float64, bool) {
		v, err := parseNumber(text)
		return v, err == nil && v >= 0 && !math.IsInf(v, 0)
	})
}

func asSeconds(into *float64) reader {
	return asScalar(into, "a duration such as 90m, 24h or 7d", func(text string) (float64, bool) {
		d, err := ParseDuration(text)
		return d.Seconds(), err == nil
	})
}

func asTexts(into *[]string) reader {
	return func(n *node) error {
		texts, ok := n.texts()
		if !ok {
			return at(n.line, "%s must be a list of text", n.key)
		}
		*into = texts
		return nil
	}
}
