package access

import (
	"cmp"
	"context"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/protocol/wire"
)

// Person is one of this domain's users, or a guest.
type Person struct{ Home, User string }

// ParsePerson reads the name that a user or a guest has at a domain.
func ParsePerson(domain, name string) (Person, error) {
	home, user, isGuest, err := wire.ParseGuest(name)
	if !isGuest {
		return Person{Home: domain, User: name}, wire.CheckUser(name)
	} else if home == domain {
		return Person{}, wire.CheckUser(name) // a domain's own user is never its guest
	}
	return Person{Home: home, User: user}, err
}

// Latest returns the id of the grant that a person was most recently given, or had renewed, for one of this domain's
// services. It considers only the grants that fits accepts, searches the log back to since, and returns "" if it
// finds none.
func (l *Live) Latest(ctx context.Context, who Person, service string, since time.Time, fits func(*ledger.Grant) bool) (string, error) {
	var unread error
	entries, err := l.ledger.Search(ctx, ledger.Query{User: who.User, Since: since, Limit: 1}, func(e ledger.Entry) bool {
		if e.Kind != ledger.KindGrant && e.Kind != ledger.KindRenewal || e.Service != service {
			return false
		}
		g, stored, err := l.ledger.Grants.Get(e.Grant)
		unread = cmp.Or(unread, err)
		return stored && g.Home == who.Home && g.Host == l.domain && l.HasUser(&g) && fits(&g)
	})
	if len(entries) == 0 {
		return "", cmp.Or(err, unread)
	}
	return entries[0].Grant, err
}

// Find returns a grant from memory if it is live, and otherwise from the disk.
func (l *Live) Find(id string) (ledger.Grant, error) {
	if g, held := l.grants.Load(id); held {
		return *g, nil
	}
	return l.Stored(id)
}

// HasUser reports whether a grant is a guest's, or that of a user who has not been removed since.
func (l *Live) HasUser(g *ledger.Grant) bool {
	if g.Home != l.domain {
		return true
	}
	u, exists := l.decider.users.Record(g.User)
	return exists && madeFor(g, u)
}

// Stands reports whether a grant is in force, or can still be renewed. It reads only memory.
func (l *Live) Stands(id string, now clock.Reading) bool {
	g, held := l.grants.Load(id)
	return held && !over(g, now)
}
