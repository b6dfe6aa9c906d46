// Package reputation maintains this domain's trust in all other domains, which is called its view.
//
// A Reputation combines this domain's own ratings with the members' reports (trust vectors), using the equations in
// protocol/trust. It recomputes the view in the background, once for each burst of changes, and decisions read the
// latest view from memory. It also applies the operator's pins, keeps the history of each trust figure, works out how
// the members see this domain, and raises the alerts about other domains.
//
// The package owns the ledger's tables Partners, Credibility, Memory, Ages, Pins and History.
package reputation

import (
	"cmp"
	"log/slog"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// Config is what a Reputation needs.
type Config struct {
	Domain  string
	Tempo   pace.Tempo
	Ledger  *ledger.Ledger
	Clock   *clock.Clock
	Log     *slog.Logger
	Members interface {
		Book() *member.Book
		ContactOf(domain string) string
		Params() trust.Params
	}
	Documents interface {
		Document(kind wire.Kind, domain string) *wire.Document
		// Save writes the documents that are held only in memory.
		Save() error
	}
	// OwnVectorChanged must not block.
	OwnVectorChanged func()
	// Availability says how many of a domain's services answer their probes.
	Availability func(domain string) trust.Availability
}

// Reputation computes the view once for a burst of changes. It is safe for concurrent use.
type Reputation struct {
	cfg     Config
	loops   *pace.Loops
	due     pace.Signal
	history *history

	// changes counts the changes that a view depends on.
	changes    atomic.Uint64
	lastChange pace.Moment

	refreshing     sync.Mutex
	memory         *memory
	latest         atomic.Pointer[snapshot]
	recomputations atomic.Uint64
}

// snapshot is a view and what it was computed from.
type snapshot struct {
	*trust.View
	epoch trust.Epoch
	// clockJumped is set if the clock had jumped when this view was computed.
	clockJumped bool
	changes     uint64
	signed      map[string]time.Time // when each vector was signed
	// opinions returns what the members say about this domain. It is worked out when it is first asked for.
	opinions func() []contract.Opinion
}

// Open computes the first view.
func Open(cfg Config) (*Reputation, error) {
	h, err := loadHistory(cfg.Ledger)
	if err != nil {
		return nil, err
	}
	m, err := loadMemory(cfg.Ledger)
	if err != nil {
		return nil, err
	}
	m.resume(cfg.Members.Params().Epoch(cfg.Clock.Read().Latest()))
	r := &Reputation{cfg: cfg, loops: pace.NewLoops(cfg.Log), due: pace.NewSignal(), history: h, memory: m}
	return r, r.refresh()
}

// Start keeps the view up to date until Close. The loop waits a limited time for a burst of changes to end. After
// computing a view it rests for up to ten times as long, so that gossip cannot keep a core busy.
func (r *Reputation) Start() {
	r.loops.Repeat(r.due, r.cfg.Tempo.EpochCheck, func() time.Duration {
		patience := r.cfg.Tempo.Patience(len(r.Latest().Domains))
		if r.latest.Load().changes != r.changes.Load() && !r.loops.AwaitLull(&r.lastChange, patience/3, 3*patience) {
			return 0
		}
		start := pace.Now()
		r.current()
		return min(10*pace.Since(start), max(patience, pace.Since(start)))
	})
	r.loops.Repeat(nil, 10*time.Minute, func() time.Duration {
		r.loops.Report("the history of trust could not be stored", r.saveHistory())
		return 0
	})
}

// Close ends the loops and stores the history.
func (r *Reputation) Close() {
	r.loops.Stop()
	_ = r.saveHistory() // only a chart depends on it
}

func (r *Reputation) saveHistory() error {
	return r.history.save(r.cfg.Clock.Read().Earliest().Add(-r.cfg.Members.Params().Window))
}

// RefreshSoon says that something has changed which the view depends on.
func (r *Reputation) RefreshSoon() { r.refreshAfter(0) }

// RefreshLater is like RefreshSoon with a delay. It suits a change to this domain's own ratings, which decisions see
// at once without a new view, and which the members' reports often follow.
func (r *Reputation) RefreshLater() {
	r.refreshAfter(r.cfg.Tempo.Patience(len(r.cfg.Members.Book().Members())))
}

func (r *Reputation) refreshAfter(delay time.Duration) {
	r.changes.Add(1)
	r.lastChange.Mark(delay)
	r.due.Raise()
}

// CountDealing makes a dealing count for the domain of its entry, which the caller then records.
func (r *Reputation) CountDealing(tx *ledger.Tx, d *ledger.Dealing) {
	d.Counts |= ledger.ForPartner
	tx.OnCommit(r.LinksChanged)
}

// LinksChanged has the view computed and the vector published again, after a change to this domain's links.
func (r *Reputation) LinksChanged() {
	r.RefreshLater()
	r.cfg.OwnVectorChanged()
}

// HasRoomFor reports whether this domain's vector can take an entry about a domain.
func (r *Reputation) HasRoomFor(tx *ledger.Tx, domain string) bool {
	_, known := r.cfg.Ledger.Partners.Read(tx, domain)
	return known || r.cfg.Ledger.Partners.Count(tx) < wire.MaxEntries
}

// refresh brings the view up to date. The vectors in it are on disk before it is
// shown, so it survives a crash; if the disk fails, the view still moves on.
func (r *Reputation) refresh() error {
	r.refreshing.Lock()
	defer r.refreshing.Unlock()
	now, params, last := r.cfg.Clock.Read(), r.cfg.Members.Params(), r.latest.Load()
	next := &snapshot{epoch: params.Epoch(now.Steady), clockJumped: now.Leap() != 0, changes: r.changes.Load(), signed: map[string]time.Time{}}
	if last != nil && last.epoch == next.epoch && last.changes == next.changes {
		return nil
	}
	vectors := map[string]trust.Packed{r.cfg.Domain: trust.Pack(r.ownAt(now).Entries)}
	var members []string
	for _, m := range r.cfg.Members.Book().Members() {
		members = append(members, m.Domain)
		if d := r.cfg.Documents.Document(wire.KindVector, m.Domain); d != nil && !d.Stale(now.Earliest(), params.Window) {
			vectors[d.Domain] = d.Entries.AsOf(next.epoch, params.Epoch(now.Place(d.Time)))
			next.signed[d.Domain] = d.Time.UTC()
		}
	}
	for domain := range r.cfg.Ledger.Pins.All() { // a pin stays in sight, also once its domain is no member
		members = append(members, domain)
	}
	err := r.cfg.Documents.Save()
	if last != nil && next.epoch > last.epoch {
		err = cmp.Or(err, r.settle(last.View, now.Steady), r.memory.note(last.View, last.epoch))
	}
	if last != nil && (next.epoch < last.epoch || last.clockJumped && !next.clockJumped) {
		r.memory.resume(next.epoch)
	}
	panel := trust.HearPacked(vectors, members).Panel(r.cfg.Members.Params(), r.cfg.Domain, r.cfg.Ledger.Credibility.Get().Values)
	next.View = panel.Recalling(r.memory.at(next.epoch)).View()
	for i, s := range next.Domains {
		next.Domains[i] = r.pinned(s.WithProbes(params, r.cfg.Availability(s.Domain)))
	}
	next.opinions = sync.OnceValue(func() []contract.Opinion { return r.opinionsIn(next.View, now) })
	r.latest.Store(next)
	r.history.note(next.View, now.Steady)
	r.recomputations.Add(1)
	return cmp.Or(err, r.memory.noteTurns(next.View))
}

// settle updates the stored credibilities from the last view of an epoch. It does so once for each epoch, even if the
// clock is set back.
func (r *Reputation) settle(ended *trust.View, now time.Time) error {
	stored, book, params := r.cfg.Ledger.Credibility.Get(), r.cfg.Members.Book(), ended.Params()
	values := map[string]float64{}
	maps.Copy(values, stored.Values)
	ended.Settle(values)
	maps.DeleteFunc(values, func(domain string, _ float64) bool { return !book.Binds(domain, book.Record(domain).Peer) })
	if maps.Equal(values, stored.Values) || params.Epoch(stored.Settled) == params.Epoch(now) {
		return nil
	}
	return r.cfg.Ledger.Update(func(tx *ledger.Tx) error {
		r.cfg.Ledger.Credibility.Put(tx, ledger.Credibility{Settled: now, Values: values})
		return nil
	})
}

// current returns a view that holds every change acknowledged so far.
func (r *Reputation) current() *snapshot {
	r.loops.Report("the newly computed trust figures could not be stored", r.refresh())
	return r.latest.Load()
}

// Latest returns the view that was computed last, without waiting.
func (r *Reputation) Latest() *trust.View { return r.latest.Load().View }

// Standing returns the trust in a domain from the latest view, with the own dealings up to a steady time. It reads memory only.
func (r *Reputation) Standing(domain string, now time.Time) trust.Standing {
	return r.standingWith(domain, r.cfg.Ledger.Partners.Link(nil, domain), now)
}

func (r *Reputation) standingWith(domain string, link trust.Link, now time.Time) trust.Standing {
	view := r.Latest()
	s, _ := view.Standing(domain)
	s.Pinned = false // the pin may have changed since
	return r.pinned(s.WithLink(view.Params(), link, view.Params().Epoch(now)))
}

// Own returns this domain's vector as of now.
func (r *Reputation) Own() trust.Vector { return r.ownAt(r.cfg.Clock.Read()) }

func (r *Reputation) ownAt(now clock.Reading) trust.Vector {
	params := r.cfg.Members.Params()
	v := trust.VectorOf(params, r.cfg.Domain, r.cfg.Ledger.Partners.Links(), params.Epoch(now.Steady))
	for i := range v.Entries {
		// Peers refuse a date that lies after its vector, as one would once the clock is set back.
		e := &v.Entries[i]
		for _, date := range []*int64{&e.Sighting.Since, &e.Host.Sighting.Since, &e.Home.Sighting.Since, &e.Offenders.Last} {
			if *date > now.Machine.Add(wire.MaxClockSkew).UnixMilli() {
				*date = now.Machine.Truncate(time.Minute).UnixMilli()
			}
		}
	}
	return v
}
