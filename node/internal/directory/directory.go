// Package directory knows who exists. Users finds this domain's users by name, by certificate DN or by scheduler
// login, and adds, changes and removes them. Guests does the same for the other domains' users who have visited.
//
// The package validates an operator's change and then passes it to package standing as an entry of the journal,
// because standing keeps the trust and the role. It owns the ledger's tables Aliases, Visitors and Suspensions.
package directory

import (
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/node/internal/standing"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// Config is what the directory needs.
type Config struct {
	Domain   string
	Ledger   *ledger.Ledger
	Clock    *clock.Clock
	Params   func() trust.Params
	Book     func() *member.Book
	Rulebook *policy.Rulebook
	Standing *standing.Standing
	Grants   standing.GrantReviews
	Budgets  interface {
		// Of returns what a user or a guest has used of each budget.
		Of(home, user string) []contract.BudgetUse
		// Forget drops all that is counted against a user or a guest.
		Forget(tx *ledger.Tx, home, user string)
	}
	Outbox interface {
		Post(tx *ledger.Tx, domain string, n *pb.Notice) error
	}
	// UserRemoved is called once a user is gone.
	UserRemoved func()
	// GuestChanged is called once a change to a guest is on disk, because a reset takes the guest out of the home's offenders. It must not block.
	GuestChanged func()
}

// New returns the directories of users and of guests. Both are safe for concurrent use.
func New(cfg Config) (*Users, *Guests) {
	return &Users{records: cfg.Standing.Users, cfg: &cfg}, &Guests{&cfg}
}

// ActorOf returns a caller as the log names it.
func ActorOf(caller contract.Caller) ledger.Actor {
	return ledger.Actor{Kind: string(caller.Kind), Name: caller.Label()}
}

// withNote returns the reason of an entry with the operator's own words, if there are any.
func withNote(reason, note string) string {
	if note == "" {
		return reason
	}
	return reason + ": " + wire.Plain(note)
}
