package ledger

import (
	"time"

	"github.com/troth-node/troth/protocol/trust"
)

// Tables are a node's tables. Their prefixes and the cbor tags of their records
// are the stored format: add to them, and never change or reuse one.
type Tables struct {
	Membership  *Cell[Membership]
	Credibility *Cell[Credibility]
	// Invitations are keyed by the SHA-256 of their secret.
	Invitations *Resident[Invitation]
	// Documents holds the newest signed document of each domain, by "kind/domain".
	Documents *Table[[]byte]
	// Partners holds this domain's window of dealings with each other domain.
	// Tx.Record keeps it.
	Partners *Resident[trust.Window]

	journal *Table[Entry]
	seen    *Table[uint64] // a dealing's id, to its place in the journal
	index   *Table[bool]
}

func newTables(l *Ledger) Tables {
	return Tables{
		Membership:  newCell[Membership](l, "membership"),
		Credibility: newCell[Credibility](l, "credibility"),
		Invitations: newResident[Invitation](l, "invitation/"),
		Documents:   &Table[[]byte]{l, "document/"},
		Partners:    newResident[trust.Window](l, "wd/"),
		journal:     &Table[Entry]{l, "j/"},
		seen:        &Table[uint64]{l, "s/"},
		index:       &Table[bool]{l, "i/"},
	}
}

// Credibility is the stored R of eq. 8.
type Credibility struct {
	// Settled is when the values last moved.
	Settled time.Time          `cbor:"settled"`
	Values  map[string]float64 `cbor:"values"`
}

// Invitation is one that this domain has made.
type Invitation struct {
	Invitee string    `cbor:"invitee"`
	Expires time.Time `cbor:"expires"`
	// UsedBy is the peer that redeemed it, if one has.
	UsedBy []byte `cbor:"used,omitempty"`
}
