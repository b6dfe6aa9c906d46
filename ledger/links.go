package ledger

import (
	"github.com/troth-node/troth/protocol/record"
	"github.com/troth-node/troth/protocol/trust"
)

// This file says how the entries of the journal move the link with another domain.

func (e *Entry) counts() Counts {
	if e.Dealing == nil {
		return 0
	}
	return e.Dealing.Counts
}

// movesLink reports whether an entry is this domain's rating of another, that domain's rating of a user here, or the reset of a guest.
func (e *Entry) movesLink() bool {
	return e.Domain != "" && (e.counts()&(ForPartner|ForUser) != 0 || e.Guest && e.Action == record.Reset)
}

// applyTo returns the link with the entry applied, and without what has expired by now. The entry must be
// one for which movesLink is true.
func (e *Entry) applyTo(link trust.Link, p trust.Params, now trust.Epoch) trust.Link {
	if e.Dealing == nil {
		return link.WithoutGuest(e.User)
	}
	contact := trust.Contact{Dealing: e.Dealing.Plain(), Side: e.Dealing.Side, Person: e.User}
	switch {
	case e.Received():
		contact.Time = e.Steady()
		link.Complaints = link.Complaints.With(p, e.User, contact.Dealing)
		return link
	case e.Guest:
		contact.Side = trust.AsHome
	case e.User != "":
		contact.Side = trust.AsHost
	}
	return link.With(p, contact, now)
}
