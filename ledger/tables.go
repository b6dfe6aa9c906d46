package ledger

import (
	"time"

	"github.com/troth-node/troth/protocol/budget"
	"github.com/troth-node/troth/protocol/trust"
)

// Tables are a node's tables. Their prefixes and the cbor tags of their records
// are the stored format: add to them, and never change or reuse one.
type Tables struct {
	Membership  *Cell[Membership]
	Credibility *Cell[Credibility]
	Memory      *Cell[Memory]
	// Ages holds the ages of the entries of each held vector, by its domain.
	Ages *Table[trust.EntryAges]
	// RetiredKeys are the grant keys that still verify, though they no longer sign.
	RetiredKeys *Cell[[]RetiredKey]
	// Invitations are keyed by the SHA-256 of their secret.
	Invitations *Resident[Invitation]
	// Former holds the last known addresses of each domain that is no longer a member.
	Former *Resident[Contact]
	// NextFiles holds, by file name, the SHA-256 of the latest text that was committed for each file in the
	// node's folder. After a crash, it tells whether a waiting replacement should be put in place.
	NextFiles *Resident[[]byte]
	// Documents holds the newest signed document of each domain, by "kind/domain".
	Documents *Table[[]byte]
	// These hold the window of each other domain, user and service.
	Partners, UserWindows, ServiceWindows Windows
	Users                                 *Resident[User]
	Services                              *Resident[trust.Reviews]
	// Guests holds the record of each guest, by GuestKey. Records under a home's name alone were written by an
	// older release, and expire in time.
	Guests *Resident[trust.Conduct]
	// Aliases holds the name of each user who is named by a DN, by its dn.Key.
	Aliases *Resident[string]
	// Tokens are keyed by their SHA-256.
	Tokens *Resident[Token]
	// History holds how the trust in each domain has moved.
	History *Table[[]Sample]
	// Grants are keyed by their ids, which sort by time.
	Grants *Table[Grant]
	// Renewable holds the ids of the renewable grants, which may still be valid however old they are.
	Renewable *Table[bool]
	// Visitors holds the guests who have had a grant here, by GuestKey.
	Visitors *Resident[Visitor]
	// Suspensions holds the reason and the steady time of each recent suspension of a user at a host, by the GuestKey of the host and the user.
	Suspensions *Resident[Warning]
	// OpenAlerts holds the alerts whose opening has been logged, by their keys.
	OpenAlerts *Resident[OpenAlert]
	// Pins holds the trust that the operator has set for a domain.
	Pins *Resident[float64]
	// Warnings holds what this domain tells the others about a domain that it has blocked.
	Warnings *Resident[Warning]
	// Retractions holds the retractions that have been requested and not yet carried out.
	Retractions *Resident[Retraction]
	// Unheeded counts, for each domain, the retractions that its release was too old to understand.
	Unheeded *Resident[Unheeded]
	// Undelivered counts, for each domain, the ratings that it refused or that could not be sent to it.
	Undelivered *Resident[Unheeded]
	// Missed is filled by a restore. It holds the date of the backup for each member that has not yet been
	// asked to resend what came after that date. Resends holds the same date for each restored member that has
	// asked this node to resend.
	Missed, Resends *Resident[time.Time]
	// Notifications holds the notifications that wait to be sent, by their numbers in NotificationQueue.
	Notifications     *Table[[]byte]
	NotificationQueue *Cell[Queue]
	// Announced holds the open alerts that have been notified, by their keys.
	Announced *Resident[bool]
	// Counters holds each user's use of each service with a budget, and Metered the grants that wait for their rating, by their ids.
	Counters *Table[budget.Counter]
	Metered  *Table[MeteredGrant]
	// LogCursors is keyed by the id of a log, a slash and the name of a service.
	LogCursors *Resident[LogCursor]
	// Downtimes holds each service's announced downtime of the last month and to come, oldest first.
	Downtimes *Resident[[]Downtime]

	amendments *Table[Amendment]
	// stale and amendedBefore hold a place in the journal for a party.
	stale, amendedBefore *Resident[uint64]

	journal *Table[storedPage]
	seen    *Table[uint64] // an entry's id, to its place in the journal
	index   *Table[bool]
	outbox  *Table[[]byte]
	runs    *Table[[]byte]
}

func newTables(l *Ledger) Tables {
	return Tables{
		Membership:        newCell[Membership](l, "membership"),
		Credibility:       newCell[Credibility](l, "credibility"),
		Former:            newResident[Contact](l, "former/"),
		NextFiles:         newResident[[]byte](l, "file/"),
		Memory:            newCell[Memory](l, "memory"),
		Ages:              &Table[trust.EntryAges]{l, "ages/"},
		RetiredKeys:       newCell[[]RetiredKey](l, "retired"),
		Invitations:       newResident[Invitation](l, "invitation/"),
		Documents:         &Table[[]byte]{l, "document/"},
		Partners:          Windows{newResident[window](l, "wd/")},
		UserWindows:       Windows{newResident[window](l, "wu/")},
		ServiceWindows:    Windows{newResident[window](l, "ws/")},
		Users:             newResident[User](l, "user/"),
		Services:          newResident[trust.Reviews](l, "service/"),
		Guests:            newGuestTable[trust.Conduct](l, "guest/"),
		Aliases:           newResident[string](l, "alias/"),
		Tokens:            newResident[Token](l, "token/"),
		History:           &Table[[]Sample]{l, "history/"},
		Grants:            &Table[Grant]{l, "g/"},
		Renewable:         &Table[bool]{l, "renewable/"},
		Visitors:          newGuestTable[Visitor](l, "visitor/"),
		Suspensions:       newGuestTable[Warning](l, "suspension/"),
		OpenAlerts:        newResident[OpenAlert](l, "alert/"),
		Pins:              newResident[float64](l, "pin/"),
		Warnings:          newResident[Warning](l, "warning/"),
		Retractions:       newResident[Retraction](l, "retraction/"),
		Unheeded:          newResident[Unheeded](l, "unheeded/"),
		Undelivered:       newResident[Unheeded](l, "undelivered/"),
		Missed:            newResident[time.Time](l, "missed/"),
		Resends:           newResident[time.Time](l, "resend/"),
		Notifications:     &Table[[]byte]{l, "n/"},
		NotificationQueue: newCell[Queue](l, "queue"),
		Announced:         newResident[bool](l, "announced/"),
		Counters:          &Table[budget.Counter]{l, "counter/"},
		Metered:           &Table[MeteredGrant]{l, "metered/"},
		LogCursors:        newResident[LogCursor](l, "cursor/"),
		Downtimes:         newResident[[]Downtime](l, "downtime/"),
		amendments:        &Table[Amendment]{l, "a/"},
		stale:             newResident[uint64](l, "stale/"),
		amendedBefore:     newResident[uint64](l, "amended/"),
		outbox:            &Table[[]byte]{l, "o/"},
		runs:              &Table[[]byte]{l, "r/"},
		journal:           &Table[storedPage]{l, "j/"},
		seen:              &Table[uint64]{l, "s/"},
		index:             &Table[bool]{l, "i/"},
	}
}
