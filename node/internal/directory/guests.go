package directory

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/share"
	"github.com/troth-node/troth/node/internal/standing"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// Guests knows the users of other domains who have had a grant here, or whom the operator has suspended.
type Guests struct{ cfg *Config }

// Record returns how a guest has behaved here, from memory.
func (gs *Guests) Record(home, user string) trust.Conduct {
	return gs.cfg.Standing.Guests.Record(home, user)
}

// Visitor returns a guest's last visit and suspension, from memory. It reports whether anything at all is known of the guest.
func (gs *Guests) Visitor(home, user string) (ledger.Visitor, bool) {
	v, known := gs.cfg.Ledger.Visitors.Get(ledger.GuestKey(home, user))
	return v, known || !gs.Record(home, user).IsZero()
}

// Names returns the name of every guest that is known, in no order.
func (gs *Guests) Names() (names []string) {
	add := func(key string) {
		if home, user, isGuest := strings.Cut(key, "/"); isGuest {
			names = append(names, wire.GuestName(home, user))
		}
	}
	for key := range gs.cfg.Ledger.Visitors.All() {
		add(key)
	}
	for key := range gs.cfg.Standing.Guests.All() {
		if _, added := gs.cfg.Ledger.Visitors.Get(key); !added {
			add(key)
		}
	}
	return names
}

// NoteVisit is part of the change that gives a guest a grant. To spare the disk, it writes only if the last visit is old or was vouched for differently.
func (gs *Guests) NoteVisit(tx *ledger.Tx, g *ledger.Grant) {
	table, key, now := gs.cfg.Ledger.Visitors, ledger.GuestKey(g.Home, g.User), gs.cfg.Clock.Steady()
	v, known := table.Read(tx, key)
	outdated := now.Sub(v.Seen).Abs() > min(gs.cfg.Params().Step(), time.Hour) || math.Abs(v.Vouched-g.Vouched) > 0.001
	if outdated && (known || share.Allows(table.CountOfHome(tx, g.Home), table.Count(tx), standing.MaxGuests)) {
		v.Seen, v.Vouched = now, g.Vouched
		table.Put(tx, key, v)
	}
}

// NoGuest returns the error for a guest of whom nothing is known.
func NoGuest(name string) error {
	return contract.NotFound.Errorf(`there is no guest %.200q; "troth guest list" shows those that are known`, name)
}

// Change suspends, resumes or resets a guest, and ends the grants that then no longer hold. A member's user can be suspended before the first visit.
func (gs *Guests) Change(by ledger.Actor, c contract.GuestChange) error {
	home, user, _, err := wire.ParseGuest(c.Name)
	if err != nil {
		return contract.Invalid.Wrap(err)
	}
	if !slices.Contains([]contract.UserAction{contract.Suspend, contract.Resume, contract.Reset}, c.Action) {
		return contract.Invalid.Errorf("the action must be suspend, resume or reset, not %.40q", c.Action)
	}
	if _, known := gs.Visitor(home, user); !known && (c.Action != contract.Suspend || !gs.cfg.Book().IsMember(home)) {
		return NoGuest(c.Name)
	}
	if err := gs.cfg.Ledger.Update(func(tx *ledger.Tx) error {
		tx.Act(by)
		key := ledger.GuestKey(home, user)
		v, _ := gs.cfg.Ledger.Visitors.Read(tx, key)
		if c.Action == contract.Reset {
			gs.cfg.Budgets.Forget(tx, home, user)
		} else {
			v.Suspended = c.Action == contract.Suspend
		}
		if c.Action == contract.Suspend {
			tx.UseReserve()
		}
		if v.Suspended {
			tx.NeedFormat(ledger.RetractionFormat)
		}
		gs.cfg.Ledger.Visitors.Put(tx, key, v)
		gs.cfg.Standing.Guests.Apply(tx, ledger.Entry{
			Time: gs.cfg.Clock.Now(), Kind: ledger.KindAdmin, Action: actions[c.Action], Domain: home, User: user, Guest: true,
			Reason: withNote(string(c.Action)+" the guest", c.Reason),
		})
		tx.OnCommit(gs.cfg.GuestChanged)
		if c.Action == contract.Reset || !gs.cfg.Book().IsMember(home) {
			return nil
		}
		return gs.cfg.Outbox.Post(tx, home, &pb.Notice{Body: &pb.Notice_Suspension{Suspension: &pb.Suspension{User: user, Reason: wire.Plain(c.Reason), Lifted: !v.Suspended}}})
	}); err != nil {
		return err
	}
	gs.cfg.Grants.Run()
	return nil
}

// ForgetAbsent drops the guests who have been away for a window or whose home is no member, unless they are suspended or still have a record.
func (gs *Guests) ForgetAbsent() error {
	table, window, now, book := gs.cfg.Ledger.Visitors, gs.cfg.Params().Window, gs.cfg.Clock.Steady(), gs.cfg.Book()
	gone := func(home string) bool { return !book.IsMember(home) }
	if err := gs.cfg.Standing.Guests.ForgetUnremarkable(gone); err != nil {
		return err
	}
	absent := func(key string, v ledger.Visitor) bool {
		home, user, _ := strings.Cut(key, "/")
		return !v.Suspended && (gone(home) || now.Sub(v.Seen).Abs() > window) && gs.Record(home, user).IsZero()
	}
	var keys []string
	for key, v := range table.All() {
		if absent(key, v) {
			keys = append(keys, key)
		}
	}
	return cmp.Or(gs.cfg.Ledger.UpdateEach(len(keys), func(i int, tx *ledger.Tx) error {
		if v, _ := table.Read(tx, keys[i]); absent(keys[i], v) {
			table.Delete(tx, keys[i])
		}
		return nil
	})...)
}
