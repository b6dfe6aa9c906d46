package wire

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
)

// List is a list of names, none of which is empty or contains a line break. It is a string, so that structs
// that hold a List can be compared with ==. In JSON it is an array.
type List string

// ListOf returns the list of some names.
func ListOf(names ...string) List { return List(strings.Join(names, "\n")) }

// Names returns the names, in their order.
func (l List) Names() []string {
	if l == "" {
		return []string{}
	}
	return strings.Split(string(l), "\n")
}

// Or yields the names in the list, or the given name if the list is empty.
func (l List) Or(name string) iter.Seq[string] {
	return strings.SplitSeq(cmp.Or(string(l), name), "\n")
}

// Join returns the names that Or yields, joined by " and ", for use in a message.
func (l List) Join(name string) string { return strings.Join(slices.Collect(l.Or(name)), " and ") }

// MarshalJSON writes an array.
func (l List) MarshalJSON() ([]byte, error) { return json.Marshal(l.Names()) }

// UnmarshalJSON reads an array.
func (l *List) UnmarshalJSON(data []byte) error {
	var names []string
	if err := json.Unmarshal(data, &names); err != nil {
		return err
	} else if slices.ContainsFunc(names, func(name string) bool { return name == "" || strings.Contains(name, "\n") }) {
		return errors.New("a name in a list is empty or holds a line break")
	}
	*l = ListOf(names...)
	return nil
}

// MaxActions bounds the actions of one grant.
const MaxActions = 16

// CheckActions checks the list of actions of a grant that has several. The list must begin with first,
// which is the grant's Action field.
func CheckActions(first string, all []string) error {
	if len(all) > MaxActions {
		return fmt.Errorf("a grant is for at most %d actions", MaxActions)
	} else if len(all) > 0 && all[0] != first {
		return errors.New("the action is not the first of the actions")
	}
	for _, action := range all {
		if err := CheckLabel("action", action); err != nil {
			return err
		}
	}
	return nil
}
