package retraction

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"math"
	"slices"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/node/internal/reputation"
	"github.com/troth-node/troth/node/internal/standing"
	"github.com/troth-node/troth/protocol/trust"
)

// round is one reading of the journal, in which some parties' records are worked out again.
type round struct {
	replays map[ledger.Party]standing.Replay
	reader  *ledger.Reader
	// planned holds the amendments of a dry run, by the places of their entries.
	planned map[uint64]ledger.Amendment
}

func (r *Retractor) newRound(replays map[ledger.Party]standing.Replay, planned map[uint64]ledger.Amendment) *round {
	rd := &round{replays: replays, planned: planned}
	rd.reader = r.cfg.Ledger.NewReader(slices.Collect(maps.Keys(replays)), rd.take)
	return rd
}

func (rd *round) take(e ledger.Entry) {
	e = rd.planned[e.Seq].Apply(e)
	for p := range e.Parties() {
		if replay := rd.replays[p]; replay != nil {
			replay.Take(e)
		}
	}
}

// partnerRound is the first round, because the link with a host says which of its complaints about users count.
// It also returns the replays by their domains.
func (r *Retractor) partnerRound(stale map[ledger.Party]uint64, planned map[uint64]ledger.Amendment) (*round, map[string]*reputation.Replay) {
	replays, partners := map[ledger.Party]standing.Replay{}, map[string]*reputation.Replay{}
	for p := range stale {
		if p.Kind == ledger.PartnerParty {
			partners[p.Name] = r.cfg.Partners.NewReplay(p)
			replays[p] = partners[p.Name]
		}
	}
	return r.newRound(replays, planned), partners
}

// standingRound is the second round, of users, services and guests.
func (r *Retractor) standingRound(rules *policy.Rules, stale map[ledger.Party]uint64, planned map[uint64]ledger.Amendment, partners map[string]*reputation.Replay) *round {
	setAside := func(host string) trust.SetAside {
		if partner := partners[host]; partner != nil && planned != nil { // a dry run has not stored the link
			return partner.SetAside()
		}
		return r.cfg.Partners.SetAside(nil, host)
	}
	replays := map[ledger.Party]standing.Replay{}
	for p := range stale {
		if p.Kind != ledger.PartnerParty {
			replays[p] = r.cfg.Standing.NewReplay(rules, p, setAside)
		}
	}
	return r.newRound(replays, planned)
}

// read works the records out as of now, and returns how they differ from those in force.
func (rd *round) read(ctx context.Context) (affected []contract.Affected, err error) {
	if len(rd.replays) == 0 {
		return nil, nil
	}
	if err := rd.reader.Read(ctx); err != nil {
		return nil, err
	}
	for _, replay := range rd.replays {
		if outcome, exists := replay.Outcome(); exists {
			affected = append(affected, outcome)
		}
	}
	return affected, nil
}

// preview computes how the records would change if some ratings were retracted. It stores nothing.
func (r *Retractor) preview(ctx context.Context, ratings []ledger.Entry) ([]contract.Affected, error) {
	defer r.cfg.Ledger.KeepJournal()()
	stale, planned := r.cfg.Ledger.Stale(), map[uint64]ledger.Amendment{}
	for _, e := range ratings {
		planned[e.Seq] = ledger.Amendment{At: math.MaxUint64, Retracted: true}
		for p := range e.Parties() {
			stale[p] = e.Seq
		}
	}
	first, links := r.partnerRound(stale, planned)
	partners, err := first.read(ctx)
	if err != nil {
		return nil, err
	}
	others, err := r.standingRound(r.cfg.Rulebook.Rules(), stale, planned, links).read(ctx)
	return append(partners, others...), err
}

// restate replaces the record of every stale party, and returns how they have changed.
func (r *Retractor) restate() ([]contract.Affected, error) {
	stale := r.cfg.Ledger.Stale()
	if len(stale) == 0 {
		return nil, nil
	}
	defer r.cfg.Done()
	defer r.cfg.Ledger.KeepJournal()()
	rules := r.cfg.Rulebook.Rules()
	first, links := r.partnerRound(stale, nil)
	partners, err := r.replace(first, rules)
	if err != nil {
		return nil, err
	}
	others, err := r.replace(r.standingRound(rules, stale, nil, links), rules)
	if err != nil {
		return nil, err
	}
	// The marks go last: after a failed commit, a record may have been stored with an entry that was lost.
	return append(partners, others...), inSteps(r, slices.Collect(maps.Keys(stale)), func(tx *ledger.Tx, p ledger.Party) error {
		tx.ClearStale(p)
		return nil
	})
}

var errNewPolicy = errors.New("the policy has changed meanwhile")

// replace replays a round and stores its records. Most of the journal is read outside any transaction, so that other
// writes are not held up. Only the entries that have arrived since are read within the transaction that stores the
// records.
func (r *Retractor) replace(rd *round, rules *policy.Rules) ([]contract.Affected, error) {
	ctx := r.loops.Context()
	affected, err := rd.read(ctx)
	if err != nil {
		return nil, err
	}
	for step := range slices.Chunk(slices.Collect(maps.Keys(rd.replays)), stepSize) {
		if err := rd.reader.Read(ctx); err != nil {
			return nil, err
		}
		var unread error
		if err := cmp.Or(r.cfg.Rulebook.UpdateEach(len(step), func(i int, tx *ledger.Tx, inForce *policy.Rules) error {
			if inForce != rules {
				return errNewPolicy
			}
			if i == 0 {
				unread = rd.reader.Finish(tx)
			}
			if unread == nil {
				rd.replays[step[i]].Store(tx)
			}
			return unread
		})...); err != nil {
			return nil, err
		}
		for _, p := range step {
			delete(rd.replays, p)
		}
	}
	return affected, nil
}
