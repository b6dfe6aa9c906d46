package standing

import (
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/protocol/record"
	"github.com/troth-node/troth/protocol/trust"
)

// eventOf returns the event that an entry holds. Live updates and replays both read entries through it.
func (c *Config) eventOf(e *ledger.Entry) record.Event {
	event := record.Event{Action: e.Action, Time: e.Steady(), Role: e.Role, Restart: e.Reset, User: e.User}
	d := e.Dealing
	if d == nil {
		return event
	}
	event.Action, event.Rating.Dealing = record.Rate, trust.Dealing{Time: d.Time, Score: d.Score, Weight: d.Weight}
	if d.Holdings != nil {
		event.Rating.Holdings = *d.Holdings
	}
	if d.Vouched != nil {
		event.Vouched = *d.Vouched
	}
	if d.Sender != nil {
		event.Rating.From, event.Rating.Sender = e.Domain, d.Sender.Trust
	} else if e.Received() { // the first release did not store the trust in the sender
		event.Rating.From, event.Rating.Sender = e.Domain, c.TrustIn(e.Domain).Trust
	}
	return event
}

func reviewAt(now time.Time) record.Event { return record.Event{Action: record.Review, Time: now} }

// noteSender stores the present trust in another domain in the entry of that domain's rating, so that a replay weighs the rating alike.
func (c *Config) noteSender(e *ledger.Entry) {
	if e.Domain == "" {
		return
	}
	s := c.TrustIn(e.Domain)
	e.Dealing.Sender = &ledger.Sender{Trust: s.Trust}
	if s.HasReputation {
		e.Dealing.Sender.Reputation = &s.Reputation
	}
	if !s.Pinned && s.Turning == nil {
		e.Dealing.Sender.Threshold = s.Threshold(c.Params())
	}
}

// checkpointEpochs is how many epochs one checkpoint serves for. A checkpoint is a copy of a record in Entry.Before,
// from which a replay can start once the older entries have been pruned.
const checkpointEpochs = 10

// needsCheckpoint reports whether an entry is a party's first rating in its stretch of epochs. The last one that is known
// came at lastMilli, in Unix milliseconds. A stale record is never copied, because it holds a rating that has been retracted.
func (c *Config) needsCheckpoint(tx *ledger.Tx, party ledger.Party, lastMilli int64, e *ledger.Entry) bool {
	p := c.Params()
	return (lastMilli == 0 || p.Epoch(time.UnixMilli(lastMilli))/checkpointEpochs != p.Epoch(e.Steady())/checkpointEpochs) && !tx.IsStale(party)
}
