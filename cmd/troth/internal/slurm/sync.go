package slurm

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"syscall"

	"github.com/troth-node/troth/cmd/troth/internal/private"
	"github.com/troth-node/troth/node/contract"
)

// Options say what a sync is to do.
type Options struct {
	Cluster string
	// State is the file in which it remembers what it has changed.
	State string
	// Logins lists the users who should have limits. Every other user gets back the values from before the first sync.
	Logins []contract.Login
	// Exempt are the logins that get no limits, whatever the node says.
	Exempt []string
	DryRun bool
}

// Change is a field's value before and after a sync. An empty value means that the field is inherited.
type Change struct {
	place
	From   string `json:"from"`
	To     string `json:"to"`
	Reason string `json:"reason"`
}

// Result is what a sync has done, or would do.
type Result struct {
	Changes []Change `json:"changes"`
	// Left are the changes that were not made, since an administrator has set the field.
	Left   []Change `json:"left"`
	DryRun bool     `json:"dry_run"`
	// NoState says that the state file did not exist, so all limits that were found are taken for an administrator's.
	NoState bool `json:"no_state,omitempty"`
}

// Sync changes the fields that differ. If some associations cannot be changed, it still changes the others.
func Sync(ctx context.Context, opts Options) (Result, error) {
	if !opts.DryRun {
		unlock, err := private.Lock(opts.State, false)
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return Result{}, fmt.Errorf("another sync is running with %s", opts.State)
		} else if err != nil {
			return Result{}, err
		}
		defer unlock()
	}
	marks, err := loadState(opts.State)
	if err != nil {
		return Result{}, err
	}
	present, err := associations(ctx, opts.Cluster, false)
	if err != nil {
		return Result{}, err
	}
	effective, err := associations(ctx, opts.Cluster, true)
	if err != nil {
		return Result{}, err
	}
	before := maps.Clone(marks)
	result := plan(present, effective, loginsByUser(ctx, opts, present), opts, marks)
	_, err = os.Stat(opts.State)
	if result.NoState = err != nil; opts.DryRun || !result.NoState && len(result.Changes) == 0 && maps.EqualFunc(before, marks, mark.equal) {
		return result, nil
	}
	// What is about to be set is stored first, so that it is known as this program's after a crash.
	if err := marks.save(opts.State); err != nil {
		return Result{}, err
	}
	result.Changes, err = apply(ctx, result.Changes, marks)
	return result, errors.Join(err, marks.save(opts.State), rescueJobs(ctx, opts.Cluster, result.Changes))
}

func (m mark) equal(other mark) bool {
	return m.Before == other.Before && slices.Equal(m.Set, other.Set)
}

// plan returns the changes to make. It also updates the marks to cover both the present values and the new ones.
func plan(present, effective map[Association]values, logins map[string]contract.Login, opts Options, marks state) Result {
	result := Result{Changes: []Change{}, Left: []Change{}, DryRun: opts.DryRun}
	maps.DeleteFunc(marks, func(p place, m mark) bool {
		own, exists := present[p.Association]
		// An administrator has changed the field since, or it never was set or has been put back.
		return strings.EqualFold(p.Cluster, opts.Cluster) && (!exists || !slices.Contains(m.Set, own[p.Field]))
	})
	for a, own := range present {
		if a.User == "" {
			continue
		}
		login := withoutLooser(logins[a.User], effective[Association{Cluster: a.Cluster, Account: a.Account}])
		for _, field := range fields {
			c, wanted := marks.change(place{Association: a, Field: field}, own, login)
			if c.From != c.To && wanted {
				result.Changes = append(result.Changes, c)
			} else if c.From != c.To {
				result.Left = append(result.Left, c)
			}
		}
	}
	for _, list := range [][]Change{result.Changes, result.Left} {
		slices.SortFunc(list, func(a, b Change) int { return a.compare(b.place) })
	}
	return result
}

// change says what a field should become, and whether it may. A value that an administrator has set
// is replaced only by a hold, which is MaxJobs=0 and keeps the user's jobs from starting.
func (s state) change(p place, own values, login contract.Login) (c Change, allowed bool) {
	m, marked := s[p]
	c = Change{place: p, From: own[p.Field], To: own[p.Field]}
	if !marked {
		m = mark{place: p, Before: c.From}
	}
	i := slices.IndexFunc(login.Limits, func(l contract.Limit) bool { return l.Field == p.Field })
	limited := i >= 0
	if limited {
		c.To, c.Reason = login.Limits[i].Value, "the role "+login.Role
	}
	hold := limited && p.Field == "MaxJobs" && c.To == "0"
	if hold && login.Suspended {
		c.Reason = "suspended"
	}
	if theirs := m.Before != "" && !hold || s.pairIsTheirs(p, own); limited && theirs && !marked {
		return c, false
	} else if marked && (!limited || theirs) {
		c.To, c.Reason = m.Before, "put back"
	}
	if c.From != c.To && c.To != m.Before {
		m.Set = append(slices.DeleteFunc(slices.Clone(m.Set), func(v string) bool { return v != c.From }), c.To)
		s[p] = m
	}
	return c, true
}

// pairIsTheirs reports whether an administrator has set the other field of the pair QOS and DefaultQOS. A sync
// then leaves both alone, because Slurm refuses a default QOS that is not in the association's list.
func (s state) pairIsTheirs(p place, own values) bool {
	if p.Field = map[string]string{"QOS": "DefaultQOS", "DefaultQOS": "QOS"}[p.Field]; p.Field == "" {
		return false
	}
	_, marked := s[p]
	return own[p.Field] != "" && !marked
}

// apply makes the changes, which must be sorted, and returns those that succeeded. MaxJobs is set in a command
// of its own, so that a failure in another field cannot prevent a hold.
func apply(ctx context.Context, changes []Change, marks state) (made []Change, failed error) {
	made = []Change{}
	for len(changes) > 0 && ctx.Err() == nil {
		n := 1
		for n < len(changes) && changes[n].Association == changes[0].Association && changes[0].Field != "MaxJobs" {
			n++
		}
		together := changes[:n]
		changes = changes[n:]
		if err := modify(ctx, together[0].Association, together); err != nil {
			failed = errors.Join(failed, fmt.Errorf("%s was not changed: %w", together[0].User, err))
			continue
		}
		for _, c := range together {
			if m := marks[c.place]; c.To == m.Before {
				delete(marks, c.place)
			} else {
				m.Set = []string{c.To}
				marks[c.place] = m
			}
		}
		made = append(made, together...)
	}
	return made, errors.Join(failed, ctx.Err())
}
