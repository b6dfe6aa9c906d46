package node

import (
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// Trust keeps this domain's view, computing it once for a burst of changes.
type Trust struct {
	*core
	history        *history
	refreshing     sync.Mutex
	latest         atomic.Pointer[snapshot]
	recomputations atomic.Uint64
}

// snapshot is a view and what it was computed from.
type snapshot struct {
	*trust.View
	epoch    trust.Epoch
	evidence uint64
	signed   map[string]time.Time // when each vector was
}

// run waits for a burst of changes to end, as long as its patience lasts. It
// rests ten times as long as a view takes, so that gossip cannot keep a core busy.
func (t *Trust) run() {
	t.repeat(t.viewDue, t.epochCheck(), func() time.Duration {
		patience := t.patience(len(t.Latest().Domains))
		if t.latest.Load().evidence != t.evidence.Load() && !t.awaitLull(&t.lastEvidence, patience/3, 3*patience) {
			return 0
		}
		start := time.Now()
		t.report("the view was not stored", t.refresh())
		return min(10*time.Since(start), max(patience, time.Since(start)))
	})
}

// refresh brings the view up to date. The vectors in it are on disk before it is
// shown, so it survives a crash; if the disk fails, the view still moves on.
func (t *Trust) refresh() error {
	t.refreshing.Lock()
	defer t.refreshing.Unlock()
	now, last := time.Now(), t.latest.Load()
	next := &snapshot{epoch: t.cfg.Trust.Epoch(now), evidence: t.evidence.Load(), signed: map[string]time.Time{}}
	if last != nil && last.epoch == next.epoch && last.evidence == next.evidence {
		return nil
	}
	vectors := map[string]trust.Packed{t.cfg.Domain: trust.Pack(t.ownVector(now).Entries)}
	var members []string
	for _, r := range t.book().Members() {
		members = append(members, r.Domain)
		if d := t.archive.document(wire.KindVector, r.Domain); d != nil && !d.Stale(now, t.cfg.Trust.Window) {
			vectors[d.Domain] = d.Entries
			next.signed[d.Domain] = d.Time.UTC()
		}
	}
	err := t.archive.save()
	if err == nil && last != nil && next.epoch > last.epoch {
		err = t.settle(last.View, now)
	}
	next.View = trust.HearPacked(vectors, members).Panel(t.params(), t.cfg.Domain, t.ledger.Credibility.Get().Values).View()
	t.latest.Store(next)
	t.history.note(next.View, now)
	t.recomputations.Add(1)
	return err
}

// settle moves the stored R by the view with which an epoch ended: once, even if the clock is set back.
func (t *Trust) settle(ended *trust.View, now time.Time) error {
	stored := t.ledger.Credibility.Get()
	values := map[string]float64{}
	maps.Copy(values, stored.Values)
	ended.Settle(values)
	maps.DeleteFunc(values, func(domain string, _ float64) bool { return !t.book().Binds(domain, t.book().Record(domain).Peer) })
	if maps.Equal(values, stored.Values) || t.cfg.Trust.Epoch(stored.Settled) == t.cfg.Trust.Epoch(now) {
		return nil
	}
	return t.ledger.Update(func(tx *ledger.Tx) error {
		t.ledger.Credibility.Put(tx, ledger.Credibility{Settled: now, Values: values})
		return nil
	})
}

// current returns a view that holds every change acknowledged so far.
func (t *Trust) current() *snapshot {
	t.report("the view was not stored", t.refresh())
	return t.latest.Load()
}

func (s *snapshot) date(standing *contract.Standing) {
	if at, held := s.signed[standing.Domain]; held {
		standing.VectorTime = &at
	}
}

// Latest returns the view that was computed last, without waiting.
func (t *Trust) Latest() *trust.View { return t.latest.Load().View }

// Own returns this domain's vector as of now.
func (t *Trust) Own() trust.Vector { return t.ownVector(time.Now()) }

// View returns this domain's trust in all others.
func (t *Trust) View() contract.View {
	s := t.current()
	view := contract.ViewOf(s.View)
	for i := range view.Domains {
		s.date(&view.Domains[i])
	}
	return view
}

// Explain returns the trust in one domain, term by term.
func (t *Trust) Explain(query contract.DomainQuery) (contract.Explanation, error) {
	name, err := wire.ParseDomain(query.Domain)
	if err != nil {
		return contract.Explanation{}, contract.Invalid.Wrap(err)
	}
	s := t.current()
	e, listed := contract.Explain(s.View, name)
	switch {
	case name == t.cfg.Domain:
		return e, contract.Invalid.Errorf("%s is this domain, which holds no trust in itself", name)
	case !listed:
		return e, contract.NotFound.Errorf("%s is no member and no vector names it, so it has a stranger's trust of %g; \"troth trust\" lists the known domains", name, e.Trust)
	}
	s.date(&e.Standing)
	return e, nil
}
