// Package retraction takes ratings back, and has every record that they moved worked out again without them.
// It owns the table Retractions.
//
// A Retractor marks the selected ratings in the journal, and then replays the journal for each user, guest, service
// and domain that they affected. One transaction cannot hold thousands of ratings, so a retraction is stored first
// and carried out in steps. Each step can be repeated, and a loop resumes what a crash or a full disk has cut short.
package retraction

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/node/internal/reputation"
	"github.com/troth-node/troth/node/internal/standing"
	"github.com/troth-node/troth/protocol/trust"
)

// Config is what a Retractor needs.
type Config struct {
	Domain   string
	Ledger   *ledger.Ledger
	Clock    *clock.Clock
	Log      *slog.Logger
	Rulebook *policy.Rulebook
	// UserName returns the name under which a user is kept.
	UserName func(name string) string
	// Grant returns a stored grant, or an error that says that there is none.
	Grant func(id string) (ledger.Grant, error)
	// MarkGrant marks the grant of a retracted rating, and tells the other domain if it was sent the rating.
	MarkGrant func(tx *ledger.Tx, rating ledger.Entry, reason string) error
	Standing  *standing.Standing
	Partners  interface {
		NewReplay(p ledger.Party) *reputation.Replay
		SetAside(tx *ledger.Tx, host string) trust.SetAside
	}
	IsMember func(domain string) bool
	// Done is called when records have been replaced.
	Done func()
}

// Retractor carries out retractions, both the operator's and those that other domains send. It is safe for concurrent
// use.
type Retractor struct {
	cfg   Config
	loops *pace.Loops
	due   pace.Signal
	// working is held while entries are amended and records replaced, and by a dry run.
	working sync.Mutex
}

// New returns a Retractor. Unfinished retractions are not resumed until Start.
func New(cfg Config) *Retractor {
	return &Retractor{cfg: cfg, loops: pace.NewLoops(cfg.Log), due: pace.NewSignal()}
}

// Start carries out the stored retractions until Close. It rests as long as it has worked, so that a member cannot keep a core busy.
func (r *Retractor) Start() {
	r.due.Raise()
	r.loops.Repeat(r.due, 5*time.Second, func() time.Duration {
		r.working.Lock()
		defer r.working.Unlock()
		start := pace.Now()
		r.loops.Report("a retraction was not carried out in full, and will be tried again", r.finish())
		return pace.Since(start)
	})
}

// Close ends the work under way, which goes on at the next start.
func (r *Retractor) Close() {
	r.loops.Stop()
	r.working.Lock()
	defer r.working.Unlock()
}

// Order stores a retraction as part of a change, for the loop to carry out.
func (r *Retractor) Order(tx *ledger.Tx, order ledger.Retraction) { r.store(tx, rand.Text(), order) }

func (r *Retractor) store(tx *ledger.Tx, key string, order ledger.Retraction) {
	r.cfg.Ledger.Retractions.Put(tx, key, order)
	tx.NeedFormat(ledger.RetractionFormat)
	if len(order.Ratings)+len(order.Jobs) > 0 {
		tx.NeedFormat(ledger.BudgetFormat)
	}
	tx.OnCommit(r.due.Raise)
}

// Retract takes back the ratings that the operator names, or says what that would do.
func (r *Retractor) Retract(ctx context.Context, by ledger.Actor, request contract.Retraction) (contract.Retracted, error) {
	order, err := r.orderOf(by, request)
	if err != nil {
		return contract.Retracted{}, err
	}
	r.working.Lock()
	defer r.working.Unlock()
	order.Last = r.cfg.Ledger.Last()
	found, err := r.find(ctx, order)
	if err == nil {
		err = r.checkFound(order, found)
	}
	if err != nil {
		return contract.Retracted{}, err
	}
	ratings := slices.DeleteFunc(slices.Clone(found), func(e ledger.Entry) bool { return e.Retracted })
	out := r.summaryOf(ratings)
	out.Already, out.DryRun = len(found)-len(ratings), request.DryRun
	if len(ratings) == 0 {
		return out, nil
	}
	if request.DryRun {
		affected, err := r.preview(ctx, ratings)
		return withAffected(out, affected), err
	}
	key := rand.Text()
	if err := r.cfg.Ledger.Update(func(tx *ledger.Tx) error {
		r.store(tx, key, order)
		tx.Act(by)
		tx.Record(ledger.Entry{Time: r.cfg.Clock.Now(), Kind: ledger.KindAdmin, Reason: fmt.Sprintf("retract ratings, %d in all: %s", len(ratings), order.Reason)})
		return nil
	}); err != nil {
		return contract.Retracted{}, err
	}
	// The retraction is now on disk, and will be completed even if the caller stops waiting.
	var affected []contract.Affected
	if err = r.carryOut([]string{key}, ratings, func(ledger.Entry) ledger.Retraction { return order }); err == nil {
		affected, err = r.restate()
	}
	if err != nil {
		out.Pending = err.Error()
	}
	return withAffected(out, affected), nil
}

func (r *Retractor) summaryOf(ratings []ledger.Entry) contract.Retracted {
	out, told := contract.Retracted{Ratings: len(ratings), Affected: []contract.Affected{}, Told: []string{}, Held: []string{}}, map[string]bool{}
	for _, e := range ratings {
		if e.Received() {
			out.SetAside++
		} else if e.Domain != "" && e.Grant != "" {
			told[e.Domain] = true
		}
	}
	for _, domain := range slices.Sorted(maps.Keys(told)) {
		if r.cfg.IsMember(domain) {
			out.Told = append(out.Told, domain)
		} else {
			out.Held = append(out.Held, domain)
		}
	}
	return out
}

// maxListed bounds the affected in a reply.
const maxListed = 1000

func withAffected(out contract.Retracted, affected []contract.Affected) contract.Retracted {
	stays := func(a contract.Affected) int {
		if a.Role == a.NewRole {
			return 1
		}
		return 0
	}
	slices.SortFunc(affected, func(a, b contract.Affected) int {
		return cmp.Or(stays(a)-stays(b), cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Name, b.Name))
	})
	out.Affected, out.Total = append(out.Affected, affected[:min(len(affected), maxListed)]...), len(affected)
	return out
}

// finish carries out every stored retraction. Those from one other domain share a search.
func (r *Retractor) finish() error {
	type rating struct {
		grant   string
		further uint32
	}
	type batch struct {
		keys   []string
		orders map[rating]ledger.Retraction
	}
	received := map[string]*batch{}
	for key, order := range r.cfg.Ledger.Retractions.All() {
		if order.Actor != ledger.DomainActor(order.Domain) {
			ratings, err := r.find(r.loops.Context(), order)
			if err == nil {
				err = r.carryOut([]string{key}, ratings, func(ledger.Entry) ledger.Retraction { return order })
			}
			if err != nil {
				return err
			}
			continue
		}
		if received[order.Domain] == nil {
			received[order.Domain] = &batch{orders: map[rating]ledger.Retraction{}}
		}
		b := received[order.Domain]
		b.keys, b.orders[rating{order.Grants[0], order.Further}] = append(b.keys, key), order
	}
	for domain, b := range received {
		orderOf := func(e ledger.Entry) ledger.Retraction { return b.orders[rating{e.Grant, e.Dealing.Further.Number}] }
		ratings, err := r.cfg.Ledger.Search(r.loops.Context(), ledger.Query{Domain: domain, Limit: len(b.orders)}, func(e ledger.Entry) bool {
			return e.Received() && orderOf(e).Domain != ""
		})
		if err == nil {
			err = r.carryOut(b.keys, ratings, orderOf)
		}
		if err != nil {
			return err
		}
	}
	_, err := r.restate()
	return err
}

// stepSize is how many changes are made in a row, before other writes have their turn.
const stepSize = 250

// inSteps makes a change for each of some items.
func inSteps[Item any](r *Retractor, items []Item, change func(*ledger.Tx, Item) error) error {
	for step := range slices.Chunk(items, stepSize) {
		errs := r.cfg.Ledger.UpdateEach(len(step), func(i int, tx *ledger.Tx) error { return change(tx, step[i]) })
		if err := cmp.Or(cmp.Or(errs...), r.loops.Context().Err()); err != nil {
			return err
		}
	}
	return nil
}

// carryOut takes back the ratings of some stored retractions, and then drops those. A rating's
// mark, the entry that tells of it and the notice to the other domain are one change, which is made once.
func (r *Retractor) carryOut(keys []string, ratings []ledger.Entry, orderOf func(ledger.Entry) ledger.Retraction) error {
	slices.SortFunc(ratings, func(a, b ledger.Entry) int { return cmp.Compare(a.Seq, b.Seq) })
	if err := inSteps(r, ratings, func(tx *ledger.Tx, e ledger.Entry) error {
		if !tx.Amend(e.Seq, ledger.Amendment{Retracted: true}) {
			return nil
		}
		order, verb := orderOf(e), "take back"
		if e.Received() && order.Actor != ledger.DomainActor(e.Domain) {
			verb = "set aside"
		}
		tx.MarkStale(e)
		tx.Act(order.Actor)
		tx.Record(ledger.Entry{
			Time: r.cfg.Clock.Now(), Kind: ledger.KindRetraction, Retracts: e.Seq, Domain: e.Domain, User: e.User, Guest: e.Guest, Service: e.Service, Grant: e.Grant,
			Reason: fmt.Sprintf("%s the rating #%d, of %.3g: %s", verb, e.Seq, e.Dealing.Score, order.Reason),
		})
		if e.Grant == "" {
			return nil
		}
		return r.cfg.MarkGrant(tx, e, order.Reason)
	}); err != nil {
		return err
	}
	return inSteps(r, keys, func(tx *ledger.Tx, key string) error {
		r.cfg.Ledger.Retractions.Delete(tx, key)
		return nil
	})
}
