package directory

import (
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/protocol/trust"
)

func dealingIn(e ledger.Entry) trust.Dealing {
	return trust.Dealing{Time: e.Dealing.Time, Score: e.Dealing.Score, Weight: e.Dealing.Weight}
}

func holdingsIn(e ledger.Entry) trust.Holdings {
	if e.Dealing.Holdings == nil {
		return trust.Holdings{}
	}
	return *e.Dealing.Holdings
}

// noteSender has the entry of a rating from another domain hold the trust in that domain.
func noteSender(p trust.Params, e *ledger.Entry, standing func(string) trust.Standing) {
	if e.Domain == "" {
		return
	}
	s := standing(e.Domain)
	e.Dealing.Sender = &ledger.Sender{Trust: s.Trust}
	if s.HasReputation {
		e.Dealing.Sender.Reputation = &s.Reputation
	}
	if !s.Pinned && s.Turning == nil {
		e.Dealing.Sender.Threshold = s.Threshold(p)
	}
}

// ratingIn returns an entry's rating of one of this domain's users or services. Its rater is the entry's
// other domain, if it has one. An entry that does not hold the trust in that domain is given the present one.
func ratingIn(e ledger.Entry, standing func(string) trust.Standing) trust.Rating {
	r := trust.Rating{Dealing: dealingIn(e), From: e.Domain, Holdings: holdingsIn(e)}
	if e.Dealing.Sender != nil {
		r.Sender = e.Dealing.Sender.Trust
	} else if r.From != "" {
		r.Sender = standing(r.From).Trust
	}
	return r
}

// beforeEvery is how many epochs one Before serves for. The log is kept about that much longer than its retention.
const beforeEvery = 10

// needsBefore reports whether a party's rating is the first of its stretch of epochs, given a time in Unix milliseconds
// at which one was not. A stale record is never kept, since it holds a rating that is taken back.
func needsBefore(tx *ledger.Tx, p trust.Params, party ledger.Party, last int64, now time.Time) bool {
	return (last == 0 || p.Epoch(time.UnixMilli(last))/beforeEvery != p.Epoch(now)/beforeEvery) && !tx.IsStale(party)
}
