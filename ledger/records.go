package ledger

import (
	"time"

	"github.com/troth-node/troth/protocol/budget"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// Credibility is the stored R of eq. 8.
type Credibility struct {
	// Settled is when the values last moved.
	Settled time.Time          `cbor:"settled"`
	Values  map[string]float64 `cbor:"values"`
}

// Memory is the stored form of a trust.Memory. The ages of the entries are stored separately, in
// Tables.Ages.
type Memory struct {
	Epoch  trust.Epoch            `cbor:"epoch"`
	Grace  trust.Epoch            `cbor:"grace"`
	Lapses map[string]trust.Lapse `cbor:"lapses,omitempty"`
}

// Sample is one point in the history of a domain's trust. The trust applies from the time Unix on.
type Sample struct {
	_     struct{} `cbor:",toarray"`
	Unix  int64
	Trust float32
}

// RetiredKey is the public half of a former grant key.
type RetiredKey struct {
	JWK   []byte    `cbor:"jwk"`
	Until time.Time `cbor:"until"`
	// Certificate is the key in the form that SAML assertions hold, if that was stored.
	Certificate []byte `cbor:"certificate,omitempty"`
}

// Invitation is an invitation that this domain has issued.
type Invitation struct {
	Invitee string    `cbor:"invitee"`
	Expires time.Time `cbor:"expires"`
	// UsedBy is the peer that redeemed it, if one has.
	UsedBy []byte `cbor:"used,omitempty"`
	// Round is that of the Membership in which it was made.
	Round uint32 `cbor:"round,omitempty"`
}

// Contact is a domain's key and addresses, as of a time.
type Contact struct {
	Peer      []byte    `cbor:"peer"`
	Addresses [][]byte  `cbor:"addresses"`
	Since     time.Time `cbor:"since"`
	// Farewell is set if this domain has left the federation, and has not yet told the contact.
	Farewell bool `cbor:"farewell,omitempty"`
	// Firewalled says that this domain could not be dialled when it left.
	Firewalled bool `cbor:"firewalled,omitempty"`
}

// User is one of this domain's users.
type User struct {
	Account   rbac.Account      `cbor:"1,keyasint"`
	Suspended bool              `cbor:"2,keyasint,omitempty"`
	Attrs     map[string]string `cbor:"3,keyasint,omitempty"`
	// Added is when the user was added, in Unix nanoseconds. It tells the user apart from an earlier user of
	// the same name.
	Added int64 `cbor:"4,keyasint"`
	// Noted is the steady time, in Unix milliseconds, at which an entry last held the account as its Before.
	Noted int64 `cbor:"5,keyasint,omitempty"`
	// Demotion is set while the user is without a role that they lost through low trust.
	Demotion *Demotion `cbor:"6,keyasint,omitempty"`
	// Missing says that the user was suspended for not being in a file of all users.
	Missing bool `cbor:"7,keyasint,omitempty"`
	// Complaints holds the places in the journal of the latest incidents and excesses of a budget, oldest first.
	Complaints []uint64 `cbor:"8,keyasint,omitempty"`
	// Exemptions holds the recent spans in which the user's jobs do not count, oldest first.
	Exemptions []Span `cbor:"9,keyasint,omitempty"`
}

// Span is a period of steady time, in Unix milliseconds. The order of its fields is the stored format.
type Span struct {
	_           struct{} `cbor:",toarray"`
	From, Until int64
}

// ExemptUntil returns the end of the exemption that holds a steady time, and whether there is one.
func (u User) ExemptUntil(at time.Time) (time.Time, bool) {
	for _, s := range u.Exemptions {
		if s.From <= at.UnixMilli() && at.UnixMilli() < s.Until {
			return time.UnixMilli(s.Until), true
		}
	}
	return time.Time{}, false
}

// Demotion records the highest role that a user has lost, and the latest demotion since.
type Demotion struct {
	From string    `cbor:"1,keyasint"`
	Time time.Time `cbor:"2,keyasint"`
	// Service is the service whose rating caused the demotion, or empty if no rating did. Host is the
	// service's domain, if that is not this one.
	Service string `cbor:"3,keyasint,omitempty"`
	Host    string `cbor:"4,keyasint,omitempty"`
}

// Visitor is what a host remembers of a guest who has had a grant.
type Visitor struct {
	// Seen is the steady time of its last grant, to within an epoch, and Vouched what its home then stated.
	Seen      time.Time `cbor:"1,keyasint"`
	Vouched   float64   `cbor:"2,keyasint"`
	Suspended bool      `cbor:"3,keyasint,omitempty"`
}

// Warning is the text with which a domain was blocked.
type Warning struct {
	Text string    `cbor:"text"`
	Time time.Time `cbor:"time"`
}

// OpenAlert is what an alert is about.
type OpenAlert struct {
	Kind    string `cbor:"1,keyasint"`
	Domain  string `cbor:"2,keyasint,omitempty"`
	User    string `cbor:"3,keyasint,omitempty"`
	Service string `cbor:"4,keyasint,omitempty"`
}

// Retraction selects the ratings to retract: the ratings of Grants if that is set, and otherwise the
// ratings that match the other fields.
type Retraction struct {
	Grants []string `cbor:"1,keyasint,omitempty"`
	// By is "service", "user", or empty for both.
	By string `cbor:"2,keyasint,omitempty"`
	// Received selects ratings from another domain, and not this one's.
	Received bool      `cbor:"3,keyasint,omitempty"`
	Service  string    `cbor:"4,keyasint,omitempty"`
	Domain   string    `cbor:"5,keyasint,omitempty"`
	User     string    `cbor:"6,keyasint,omitempty"`
	Guest    bool      `cbor:"7,keyasint,omitempty"`
	Since    time.Time `cbor:"8,keyasint,omitzero"`
	Until    time.Time `cbor:"9,keyasint,omitzero"`
	// Last is the place of the last entry that the retraction may select.
	Last   uint64 `cbor:"10,keyasint,omitempty"`
	Reason string `cbor:"11,keyasint"`
	Actor  Actor  `cbor:"12,keyasint"`
	// Ratings, if it is set, selects the ratings at these places in the journal, in their order.
	Ratings []uint64 `cbor:"13,keyasint,omitempty"`
	// Jobs, if it is set, selects the jobs with these ids, in their order, that have ended from Since on.
	Jobs []string `cbor:"15,keyasint,omitempty"`
	// Further is the number of the further rating that another domain retracts. If it is 0, the ordinary
	// rating by the party By is meant.
	Further uint32 `cbor:"14,keyasint,omitempty"`
}

// Unheeded counts the messages to a domain that have had no effect there, since a steady time. The domain
// refused them, did not understand them, or could not be reached.
type Unheeded struct {
	Since time.Time `cbor:"since"`
	Count int       `cbor:"count"`
}

// Queue describes a queue of numbered items. It holds the numbers from First up to, but not including,
// Next.
type Queue struct {
	First uint64 `cbor:"first"`
	Next  uint64 `cbor:"next"`
	// Dropped counts the items that were discarded to make room since the last delivery.
	Dropped uint64 `cbor:"dropped,omitempty"`
}

// Token is a bearer token of the API.
type Token struct {
	Kind    string    `cbor:"kind"`
	Name    string    `cbor:"name,omitempty"`
	Created time.Time `cbor:"created"`
	// Enrolled is the User.Added of the token's user, or 0 if that was not stored. It keeps the token from
	// working for a later user of the same name.
	Enrolled int64 `cbor:"enrolled,omitempty"`
	// Expires is zero for a token that never expires. Leap is how far Expires is ahead of the steady time.
	Expires time.Time     `cbor:"expires,omitzero"`
	Leap    time.Duration `cbor:"leap,omitempty"`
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
	// Ended says why the grant was revoked before it expired.
	Ended string `cbor:"13,keyasint,omitempty"`
	// ByService and ByUser are the two parties' scores, once given.
	ByService *float64 `cbor:"14,keyasint,omitempty"`
	ByUser    *float64 `cbor:"15,keyasint,omitempty"`
	// Enrolled is, at the home, the Added of the user who asked, or 0 if that was not stored.
	Enrolled int64 `cbor:"16,keyasint,omitempty"`
	// Leap is how far Issued was ahead of the steady time.
	Leap int64 `cbor:"17,keyasint,omitempty"`
	// ServiceRetracted and UserRetracted say that a party's rating is taken back, even if it has yet to arrive.
	ServiceRetracted bool `cbor:"18,keyasint,omitempty"`
	UserRetracted    bool `cbor:"19,keyasint,omitempty"`
	// Actions lists all the actions, if the grant has several. Action is then the first of them.
	Actions wire.List `cbor:"20,keyasint,omitempty"`
	// FQANs are the VOMS attributes with which the user asked.
	FQANs wire.List `cbor:"21,keyasint,omitempty"`
	// Renewal is zero unless the grant can be renewed. Each renewal moves Issued, Leap and Expires.
	Renewal Renewal `cbor:"22,keyasint,omitzero"`
	// Further tracks the grant's further ratings.
	Further FurtherMarks `cbor:"23,keyasint,omitzero"`
}

// FurtherMarks keeps each further rating of a grant from counting twice.
type FurtherMarks struct {
	// Count is how many further ratings this node has given or received.
	Count uint32 `cbor:"1,keyasint,omitempty"`
	// Known is set, at a host, if the guest's home supports further ratings. Metered is set if a budget has
	// given one.
	Known   bool `cbor:"2,keyasint,omitempty"`
	Metered bool `cbor:"3,keyasint,omitempty"`
	// Sent is how many the host has sent to the home.
	Sent uint32 `cbor:"6,keyasint,omitempty"`
	// Received and Retracted are bit sets that the home keeps. They mark the further ratings that have
	// arrived, and those that the host has retracted. The lowest bit stands for number 1.
	Received  uint64 `cbor:"4,keyasint,omitempty"`
	Retracted uint64 `cbor:"5,keyasint,omitempty"`
}

// Renewal is how a grant is renewed. The host of a guest knows only Until.
type Renewal struct {
	Until int64 `cbor:"1,keyasint"`
	// Secret is the SHA-256 of the credential, in hex.
	Secret string `cbor:"2,keyasint,omitempty"`
	// TTL, Certificate and SAML give the lifetime, the binding and the format that were requested for each
	// token.
	TTL         time.Duration `cbor:"3,keyasint,omitempty"`
	Certificate string        `cbor:"4,keyasint,omitempty"`
	SAML        bool          `cbor:"5,keyasint,omitempty"`
}

// MeteredGrant is a grant that has been used under a budget, and waits for its rating.
type MeteredGrant struct {
	// Counter is the key of its user's counter.
	Counter string `cbor:"1,keyasint"`
	// Since is the steady time of the first use that has not been rated, in Unix milliseconds.
	Since int64 `cbor:"2,keyasint"`
	// Peak is the user's whole use of the period, as it stood at its highest while this grant was used.
	Peak budget.Amounts `cbor:"3,keyasint"`
	// Stops says that this use has taken the user far past the budget.
	Stops bool `cbor:"4,keyasint,omitempty"`
	// Late says that the use was reported after the grant had ended and had been rated.
	Late bool `cbor:"5,keyasint,omitempty"`
}

// LogCursor is how far a server's log has been counted.
type LogCursor struct {
	Position uint64 `cbor:"1,keyasint"`
	// Moved is the steady time at which the position last moved.
	Moved time.Time `cbor:"2,keyasint"`
}

// Downtime is a span of maintenance that the operator has announced.
type Downtime struct {
	From   time.Time `cbor:"1,keyasint"`
	Until  time.Time `cbor:"2,keyasint"`
	Reason string    `cbor:"3,keyasint"`
}
