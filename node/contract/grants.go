package contract

import (
	"encoding/json"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/protocol/wire"
)

// GrantRequest asks for a grant.
type GrantRequest struct {
	// User may be left out by a user.
	User string `json:"user,omitempty"`
	// Service is NAME, or NAME@DOMAIN for another domain's.
	Service string `json:"service"`
	// Action may be left out if there are Actions. The grant is for all that are named, or it is refused.
	Action  string    `json:"action,omitempty"`
	Actions wire.List `json:"actions,omitempty"`
	Object  string    `json:"object,omitempty"`
	// TTL is the life that is wished for the token. It gets no more than the service's limit.
	TTL Seconds `json:"ttl,omitempty"`
	// RenewFor asks for a credential that renews the grant for that long, or for as long as is allowed.
	RenewFor Seconds `json:"renew_for,omitempty"`
	// Format is "jwt", as it is if left out, or "saml".
	Format string `json:"format,omitempty"`
}

// Grant is a signed grant or a reasoned refusal.
type Grant struct {
	Allowed bool    `json:"allowed"`
	Reason  string  `json:"reason"`
	ID      *string `json:"id"`
	Token   *string `json:"token"`
	// Role and Trust are the user's at the domain that decided.
	Role    *string    `json:"role"`
	Trust   *float64   `json:"trust"`
	Expires *time.Time `json:"expires"`
	// Retry is set if the refusal is caused by an outage, so the same request may be allowed later.
	Retry bool `json:"retry,omitempty"`
	// ExpiresIn is the token's life, for a client whose clock differs.
	ExpiresIn Seconds `json:"expires_in,omitempty"`
	// Renewal is the credential that renews this grant until RenewUntil, and does nothing else. It is told only once.
	Renewal    string    `json:"renewal,omitempty"`
	RenewUntil time.Time `json:"renew_until,omitzero"`
	// Warning says why the grant may not do what the user expects.
	Warning string `json:"warning,omitempty"`
	// URL is the address of the service, if its host has given one.
	URL string `json:"url,omitempty"`
}

// Renewal asks for a grant to be decided anew, and for a new token of it.
type Renewal struct {
	Renewal string `json:"renewal"`
}

// GrantCheck asks whether a grant is still valid. It names the grant by id or by token.
type GrantCheck struct {
	ID    string `json:"id,omitempty"`
	Token string `json:"token,omitempty"`
	// Certificate is the x5t#S256 of the certificate that the token's bearer has shown, if any.
	Certificate string `json:"certificate,omitempty"`
}

// GrantState says whether a grant is still valid, and what it is for.
type GrantState struct {
	Active  bool       `json:"active"`
	Reason  string     `json:"reason,omitempty"`
	ID      string     `json:"id,omitempty"`
	User    string     `json:"user,omitempty"`
	Domain  string     `json:"domain,omitempty"` // the user's home
	Host    string     `json:"host,omitempty"`
	Service string     `json:"service,omitempty"`
	Action  string     `json:"action,omitempty"`
	Object  string     `json:"object,omitempty"`
	Role    string     `json:"role,omitempty"`
	Trust   *float64   `json:"trust,omitempty"`
	Expires *time.Time `json:"expires,omitempty"`
	// Actions are all of them, if there are several.
	Actions wire.List `json:"actions,omitempty"`
}

// Feedback is one party's rating of a grant. It holds either Score or Used.
type Feedback struct {
	Grant string `json:"grant"`
	// By is "service" or "user". A service or a user may leave it out.
	By    CallerKind `json:"by,omitempty"`
	Score *float64   `json:"score,omitempty"`
	Used  *Used      `json:"used,omitempty"`
}

// Used is what a use took, from which eq. 1.1 gives the score.
type Used struct {
	Time     Seconds  `json:"time,omitempty"`
	Resource float64  `json:"resource,omitempty"`
	Garbage  float64  `json:"garbage,omitempty"`
	Other    *float64 `json:"other,omitempty"`
}

// Seconds is a length of time: in JSON a number, or text such as "2h".
type Seconds float64

// UnmarshalJSON reads either form.
func (s *Seconds) UnmarshalJSON(data []byte) error {
	var text string
	if len(data) == 0 || data[0] != '"' || json.Unmarshal(data, &text) != nil {
		return json.Unmarshal(data, (*float64)(s))
	}
	d, err := config.ParseDuration(text)
	*s = Seconds(d.Seconds())
	return err
}

// Rated acknowledges a rating, which is then on disk.
type Rated struct {
	Grant string     `json:"grant"`
	By    CallerKind `json:"by"`
	Score float64    `json:"score"`
	// Duplicate says that the same rating had been counted before.
	Duplicate bool `json:"duplicate"`
}

// Incident reports that a user has misused one of this domain's services.
type Incident struct {
	// User may be a guest, as guest:HOME:USER.
	User string `json:"user"`
	// Service may be left out by a service.
	Service string `json:"service,omitempty"`
	// Reason is shown to the user, and to a guest's home.
	Reason string `json:"reason"`
	// Score is from 0, as it is if left out, to below 1.
	Score float64 `json:"score,omitempty"`
}

// Reported acknowledges an incident, which is then on disk.
type Reported struct {
	User    string  `json:"user"`
	Service string  `json:"service"`
	Score   float64 `json:"score"`
	// Rating is the incident's place in the log, by which it can be retracted.
	Rating uint64 `json:"rating"`
	// Grant is the user's latest grant for the service, if there is one.
	Grant string `json:"grant,omitempty"`
	// Home is a guest's home domain. It is sent the incident, unless Untold gives a reason why it could not be.
	Home   string `json:"home,omitempty"`
	Untold string `json:"untold,omitempty"`
}
