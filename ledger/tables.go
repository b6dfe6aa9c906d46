package ledger

import (
	"time"

	"github.com/troth-node/troth/protocol/rbac"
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
	// Former holds where each domain was reached when it ceased to be a member.
	Former *Resident[Contact]
	// NextFiles holds the SHA-256 of the text that each file of the node's folder was last given, by its name.
	NextFiles *Resident[[]byte]
	// Documents holds the newest signed document of each domain, by "kind/domain".
	Documents *Table[[]byte]
	// These hold the window of each other domain, user and service.
	Partners, UserWindows, ServiceWindows Windows
	Users                                 *Resident[User]
	Services                              *Resident[trust.Reviews]
	// Guests holds the record of each guest by "home/user", and that of each home's word by "home".
	Guests *Resident[trust.Conduct]
	// Aliases holds the name of each user who is named by a DN, by its dn.Key.
	Aliases *Resident[string]
	// Tokens are keyed by their SHA-256.
	Tokens *Resident[Token]
	// History holds how the trust in each domain has moved.
	History *Table[[]Sample]
	// Grants are keyed by their ids, which sort by time.
	Grants *Table[Grant]

	journal *Table[storedPage]
	seen    *Table[uint64] // an entry's id, to its place in the journal
	index   *Table[bool]
	outbox  *Table[[]byte]
	runs    *Table[[]byte]
}

func newTables(l *Ledger) Tables {
	return Tables{
		Membership:     newCell[Membership](l, "membership"),
		Credibility:    newCell[Credibility](l, "credibility"),
		Former:         newResident[Contact](l, "former/"),
		NextFiles:      newResident[[]byte](l, "file/"),
		Memory:         newCell[Memory](l, "memory"),
		Ages:           &Table[trust.EntryAges]{l, "ages/"},
		RetiredKeys:    newCell[[]RetiredKey](l, "retired"),
		Invitations:    newResident[Invitation](l, "invitation/"),
		Documents:      &Table[[]byte]{l, "document/"},
		Partners:       Windows{newResident[window](l, "wd/")},
		UserWindows:    Windows{newResident[window](l, "wu/")},
		ServiceWindows: Windows{newResident[window](l, "ws/")},
		Users:          newResident[User](l, "user/"),
		Services:       newResident[trust.Reviews](l, "service/"),
		Guests:         newResident[trust.Conduct](l, "guest/"),
		Aliases:        newResident[string](l, "alias/"),
		Tokens:         newResident[Token](l, "token/"),
		History:        &Table[[]Sample]{l, "history/"},
		Grants:         &Table[Grant]{l, "g/"},
		outbox:         &Table[[]byte]{l, "o/"},
		runs:           &Table[[]byte]{l, "r/"},
		journal:        &Table[storedPage]{l, "j/"},
		seen:           &Table[uint64]{l, "s/"},
		index:          &Table[bool]{l, "i/"},
	}
}

// Credibility is the stored R of eq. 8.
type Credibility struct {
	// Settled is when the values last moved.
	Settled time.Time          `cbor:"settled"`
	Values  map[string]float64 `cbor:"values"`
}

// Memory is a trust.Memory, but for the ages themselves.
type Memory struct {
	Epoch  trust.Epoch            `cbor:"epoch"`
	Grace  trust.Epoch            `cbor:"grace"`
	Lapses map[string]trust.Lapse `cbor:"lapses,omitempty"`
}

// Sample is a trust from a time on.
type Sample struct {
	_     struct{} `cbor:",toarray"`
	Unix  int64
	Trust float32
}

// RetiredKey is the public half of a former grant key.
type RetiredKey struct {
	JWK   []byte    `cbor:"jwk"`
	Until time.Time `cbor:"until"`
}

// Invitation is one that this domain has made.
type Invitation struct {
	Invitee string    `cbor:"invitee"`
	Expires time.Time `cbor:"expires"`
	// UsedBy is the peer that redeemed it, if one has.
	UsedBy []byte `cbor:"used,omitempty"`
}

// Contact is a domain's key and addresses, as of a time.
type Contact struct {
	Peer      []byte    `cbor:"peer"`
	Addresses [][]byte  `cbor:"addresses"`
	Since     time.Time `cbor:"since"`
}

// User is one of this domain's users.
type User struct {
	Account   rbac.Account      `cbor:"1,keyasint"`
	Suspended bool              `cbor:"2,keyasint,omitempty"`
	Attrs     map[string]string `cbor:"3,keyasint,omitempty"`
	// Added tells the user from an earlier one of the same name, in Unix nanoseconds.
	Added int64 `cbor:"4,keyasint"`
}

// Token is a bearer token of the API.
type Token struct {
	Kind    string    `cbor:"kind"`
	Name    string    `cbor:"name,omitempty"`
	Created time.Time `cbor:"created"`
	// Enrolled is the Added of the user whose token it is, or 0 if that was not stored.
	Enrolled int64 `cbor:"enrolled,omitempty"`
}

// Grant is a grant as its home or its host knows it. Times are in Unix nanoseconds.
type Grant struct {
	User    string `cbor:"1,keyasint"`
	Home    string `cbor:"2,keyasint"`
	Host    string `cbor:"3,keyasint"`
	Service string `cbor:"4,keyasint"`
	Action  string `cbor:"5,keyasint"`
	Object  string `cbor:"6,keyasint,omitempty"`
	// Role and Trust are the user's at this node, when the grant was made or last vouched for.
	Role  string  `cbor:"7,keyasint"`
	Trust float64 `cbor:"8,keyasint"`
	// Vouched is the trust that a guest's home has stated.
	Vouched float64 `cbor:"9,keyasint,omitempty"`
	Weight  float64 `cbor:"10,keyasint"`
	Issued  int64   `cbor:"11,keyasint"`
	Expires int64   `cbor:"12,keyasint"`
	// Ended says why the grant ended before it expired.
	Ended string `cbor:"13,keyasint,omitempty"`
	// ByService and ByUser are the two parties' scores, once given.
	ByService *float64 `cbor:"14,keyasint,omitempty"`
	ByUser    *float64 `cbor:"15,keyasint,omitempty"`
	// Enrolled is, at the home, the Added of the user who asked, or 0 if that was not stored.
	Enrolled int64 `cbor:"16,keyasint,omitempty"`
	// Leap is how far Issued was ahead of the steady time.
	Leap int64 `cbor:"17,keyasint,omitempty"`
}
