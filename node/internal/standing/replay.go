package standing

import (
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/protocol/record"
	"github.com/troth-node/troth/protocol/trust"
)

// A Replay works out one party's record again from its entries, and leaves out the ratings that are retracted.
// It applies each entry as a live update does. It only adds where to start, and the reviews that time has brought in between.
type Replay interface {
	// Take takes the party's next entry.
	Take(ledger.Entry)
	// Outcome compares the record in force with the one worked out, as of now. It reports false if the party no longer exists.
	Outcome() (contract.Affected, bool)
	// Store puts the record in force. The replay must have taken every entry that the change sees.
	Store(*ledger.Tx)
}

// NewReplay returns the replay of a user, a service or a guest. The function setAside says which hosts' complaints do not count.
func (s *Standing) NewReplay(rules *policy.Rules, p ledger.Party, setAside func(host string) trust.SetAside) Replay {
	start := progress{
		cfg: s.cfg, rules: record.Rules{Params: s.cfg.Params(), Policy: rules.Policy, SetAside: setAside}, name: p.Name,
		window: s.cfg.Ledger.NewRecount(p), amended: lastAmended(s.cfg.Ledger.AmendedBeforeLog(p)),
	}
	switch p.Kind {
	case ledger.UserParty:
		return s.Users.newReplay(rules, start)
	case ledger.ServiceParty:
		present, _ := s.cfg.Ledger.Services.Get(p.Name)
		return &serviceReplay{progress: start, record: trust.NewReviews(present.Start)}
	}
	return &guestReplay{guests: s.Guests, key: p.Name, amended: start.amended}
}

// lastAmended is the sequence number of the latest amendment to any of a party's entries so far, or 0 if there is
// none.
type lastAmended uint64

// take notes an entry's amendment, and reports whether the entry has a checkpoint that can be relied on.
// A checkpoint that was made before an amendment still holds what the amendment corrects.
func (l *lastAmended) take(e ledger.Entry) bool {
	sound := e.Before != nil && e.Seq > uint64(*l)
	*l = max(*l, lastAmended(e.Amended))
	return sound
}

// progress is how far the replay of a user or a service has come.
type progress struct {
	cfg     *Config
	rules   record.Rules
	name    string
	window  *ledger.Recount
	amended lastAmended
	epoch   trust.Epoch
}

// maxReviews bounds the epochs between two entries that are reviewed one by one.
const maxReviews = 5 * trust.Epochs

// passTime reviews a record at the start of each epoch up to a time, as a running node does.
// It stops early when the window is empty and the review reports that nothing else is still moving.
func (p *progress) passTime(now time.Time, review func(record.Event) (moving bool)) {
	params := p.rules.Params
	for epoch := p.epoch + 1; p.epoch != 0 && epoch <= min(params.Epoch(now), p.epoch+maxReviews); epoch++ {
		moving := review(reviewAt(params.Start(epoch)))
		if _, dealings := p.window.Window().Trust(epoch); dealings == 0 && !moving {
			break
		}
	}
	p.epoch = params.Epoch(now)
}

type serviceReplay struct {
	progress
	record trust.Reviews
}

func (r *serviceReplay) apply(e record.Event) (moving bool) {
	r.record = r.rules.ApplyToService(r.record, r.window.Window(), e)
	return false
}

func (r *serviceReplay) Take(e ledger.Entry) {
	r.passTime(e.Steady(), r.apply)
	if r.amended.take(e) && e.Before.Reviews != nil {
		r.record = *e.Before.Reviews
	}
	if !e.Retracted {
		r.window.Take(e)
		r.apply(eventOf(&e))
	}
}

func (r *serviceReplay) Outcome() (contract.Affected, bool) {
	r.passTime(r.cfg.Clock.Steady(), r.apply)
	present, exists := r.cfg.Ledger.Services.Get(r.name)
	return contract.Affected{Kind: string(ledger.ServiceParty), Name: r.name, Trust: present.Trust, NewTrust: r.record.Trust}, exists
}

func (r *serviceReplay) Store(tx *ledger.Tx) {
	r.passTime(r.cfg.Clock.Steady(), r.apply)
	r.window.Store(tx)
	r.cfg.Ledger.Services.Put(tx, r.name, r.record)
}
