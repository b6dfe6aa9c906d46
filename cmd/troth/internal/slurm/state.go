package slurm

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"

	"github.com/troth-node/troth/cmd/troth/internal/private"
)

// place is one field of one association.
type place struct {
	Association
	Field string `json:"field"`
}

func (p place) compare(other place) int {
	return cmp.Or(cmp.Compare(p.Cluster, other.Cluster), cmp.Compare(p.User, other.User), cmp.Compare(p.Account, other.Account),
		cmp.Compare(p.Partition, other.Partition), slices.Index(fields, p.Field)-slices.Index(fields, other.Field))
}

// mark says that a sync has set a field. Its tags are the stored format.
type mark struct {
	place
	// Before is the value to put back, which is empty if there was none.
	Before string `json:"before"`
	// Set holds the value that a sync has set. While a change is under way it holds both the old and the new value, because a crash may leave either.
	Set []string `json:"set"`
}

// state records the fields that syncs have set, so that they can be told from an administrator's settings.
type state map[place]mark

func loadState(path string) (state, error) {
	s := state{}
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return s, nil
	}
	var marks []mark
	if err := cmp.Or(err, json.Unmarshal(text, &marks)); err != nil {
		return nil, fmt.Errorf("%s, which lists what has been changed in Slurm, cannot be read: %w", path, err)
	}
	for _, m := range marks {
		s[m.place] = m
	}
	return s, nil
}

// save replaces the file whole, and returns once it is on disk.
func (s state) save(path string) error {
	marks := slices.SortedFunc(maps.Values(s), func(a, b mark) int { return a.compare(b.place) })
	text, err := json.MarshalIndent(append([]mark{}, marks...), "", " ")
	if err != nil {
		return err
	}
	return private.Write(path, text)
}
