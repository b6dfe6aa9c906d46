package standing

import (
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/protocol/record"
)

// eventOf returns the event that an entry holds. Live updates and replays both read entries through it.
func eventOf(e *ledger.Entry) record.Event {
	event := record.Event{Action: e.Action, Time: e.Steady(), Role: e.Role, Restart: e.Reset, User: e.User}
	d := e.Dealing
	if d == nil {
		return event
	}
	event.Action, event.Rating.Dealing = record.Rate, d.Plain()
	event.Rating.Job, event.Rating.Service = d.Job, e.Service
	if d.Holdings != nil {
		event.Rating.Holdings = *d.Holdings
	}
	if e.Received() {
		event.Rating.From = e.Domain
	}
	return event
}

func reviewAt(now time.Time) record.Event { return record.Event{Action: record.Review, Time: now} }

// checkpointEpochs is how many epochs one checkpoint serves for. A checkpoint is a copy of a record in Entry.Before,
// from which a replay can start once the older entries have been pruned.
const checkpointEpochs = 10

// needsCheckpoint reports whether an entry is a party's first rating in its span of checkpointEpochs. The party's
// previous rating came at lastMilli, in Unix milliseconds. A stale record is never copied, because it includes a
// rating that has been retracted.
func (c *Config) needsCheckpoint(tx *ledger.Tx, party ledger.Party, lastMilli int64, e *ledger.Entry) bool {
	p := c.Params()
	return (lastMilli == 0 || p.Epoch(time.UnixMilli(lastMilli))/checkpointEpochs != p.Epoch(e.Steady())/checkpointEpochs) && !tx.IsStale(party)
}
