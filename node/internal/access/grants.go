package access

import (
	"cmp"
	"context"
	"encoding/binary"
	"strings"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/directory"
	"github.com/troth-node/troth/node/internal/tally"
	"github.com/troth-node/troth/protocol/wire"
)

// The kinds of grant, and of refusal.
const (
	local, guest, abroad = "local", "guest", "abroad"
	verdict, outage      = "verdict", "outage"
)

// Grants gives grants and says whether they stand.
type Grants struct {
	Given, Refused tally.Tally

	domain   string
	ttl      atomic.Int64
	guests   Guests
	ledger   *ledger.Ledger
	clock    *clock.Clock
	rulebook *directory.Rulebook
	users    Users
	members  Members
	links    Links
	keys     *Keys
	decider  *decider
	live     *Live
	refusals *refusalLog
}

// SetTTL sets how long the grants last that are given from now on.
func (gs *Grants) SetTTL(ttl time.Duration) { gs.ttl.Store(int64(ttl)) }

// draft is a request on its way to being a grant or a refusal.
type draft struct {
	id string
	by ledger.Actor
	ledger.Grant
	decision decision
	reason   string
	token    string
	// certificate and saml say how the token is wanted.
	certificate string
	saml        bool
}

func (d *draft) decide(as decision) {
	d.decision, d.reason, d.Role, d.Trust = as, as.reason(), as.role, as.trust
}

func (d *draft) reply() contract.Grant {
	out := contract.Grant{Allowed: d.decision.allowed(), Reason: d.reason, Retry: d.decision.outage}
	if d.decision.role != "" {
		out.Role = &d.decision.role
	}
	if d.decision.known {
		out.Trust = &d.decision.trust
	}
	if out.Allowed {
		out.ID, out.Token, out.Expires = &d.id, &d.token, new(time.Unix(0, d.Expires).UTC())
	}
	return out
}

// Request decides a user's request, here or at the service's host. The outcome is on disk when it
// returns, unless it is a refusal past the limit of those that are logged.
func (gs *Grants) Request(ctx context.Context, caller contract.Caller, r contract.GrantRequest) (contract.Grant, error) {
	d, err := gs.draftOf(caller, r)
	if err != nil {
		return contract.Grant{}, err
	}
	if refusal, full := gs.live.full(&d.Grant); full {
		d.decide(refusal)
	} else if d.Host == d.Home {
		err = gs.decideHere(d)
	} else {
		gs.live.asked.Store(d.id, true)
		defer gs.live.asked.Delete(d.id)
		err = gs.askHost(ctx, d)
	}
	if err == nil && (d.decision.allowed() || gs.logsRefusal(d)) {
		err = gs.record(d)
	}
	if err != nil {
		return contract.Grant{}, err
	}
	gs.count(d)
	return d.reply(), nil
}

func (gs *Grants) count(d *draft) {
	switch {
	case d.decision.outage:
		gs.Refused.Count(outage)
	case !d.decision.allowed():
		gs.Refused.Count(verdict)
	case d.Home != gs.domain:
		gs.Given.Count(guest)
	case d.Host != gs.domain:
		gs.Given.Count(abroad)
	default:
		gs.Given.Count(local)
	}
}

// draftOf checks a request of one of this domain's users.
func (gs *Grants) draftOf(caller contract.Caller, r contract.GrantRequest) (*draft, error) {
	user, err := gs.users.Acting(caller, r.User)
	if err != nil {
		return nil, err
	}
	service, host, named := strings.Cut(r.Service, "@")
	if named {
		host, err = wire.ParseDomain(host)
	}
	if err := cmp.Or(err, wire.CheckUser(user), wire.CheckRequest(service, r.Action, r.Object)); err != nil {
		return nil, contract.Invalid.Wrap(err)
	}
	if r.Format != "" && r.Format != "jwt" && r.Format != "saml" {
		return nil, contract.Invalid.Errorf("the format must be jwt or saml")
	}
	now := gs.clock.Read()
	id, err := newGrantID(now.Machine)
	u, _ := gs.users.Record(user)
	return &draft{id: id, by: directory.ActorOf(caller), certificate: caller.Certificate, saml: r.Format == "saml", Grant: ledger.Grant{
		User: user, Enrolled: u.Added, Home: gs.domain, Host: cmp.Or(host, gs.domain),
		Service: service, Action: r.Action, Object: r.Object, Issued: now.Machine.UnixNano(), Leap: int64(now.Leap()),
	}}, err
}

// newGrantID returns a version 7 UUID with a given date, which its first six bytes hold in Unix milliseconds.
func newGrantID(date time.Time) (string, error) {
	id, err := uuid.NewV7()
	copy(id[:6], binary.BigEndian.AppendUint64(nil, uint64(max(0, date.UnixMilli())))[2:])
	return id.String(), err
}

// logsRefusal has all names that are no user's share one user's limit.
func (gs *Grants) logsRefusal(d *draft) bool {
	if _, exists := gs.users.Record(d.User); !exists {
		return gs.refusals.allowUser(gs.domain, "")
	}
	return gs.refusals.allowUser(gs.domain, d.User)
}

// decideHere decides a request for one of this domain's services, and signs the grant.
func (gs *Grants) decideHere(d *draft) (err error) {
	service := gs.rulebook.Rules().Service(d.Service)
	d.decide(gs.decider.grant(&d.Grant))
	if !d.decision.allowed() {
		return nil
	} else if service == nil {
		d.decide(unavailable("the policy is changing: ask again"))
		return nil
	}
	d.Weight = gs.members.Params().Weights.Clamp(service.Weight)
	d.Expires = time.Unix(0, d.Issued).Add(time.Duration(gs.ttl.Load()) + time.Second - 1).Truncate(time.Second).UnixNano()
	d.token, err = gs.keys.sign(d, service)
	return err
}

// record stores a grant or a refusal.
func (gs *Grants) record(d *draft) error {
	e := gs.live.entryOf(ledger.KindRefusal, "", d.Grant)
	e.Reason, e.Role, e.Trust, e.Shadow = wire.Plain(d.reason), d.Role, d.reply().Trust, d.decision.unenforced != ""
	if e.Guest {
		e.ID = voucherID(d.id)
	}
	err := gs.ledger.Update(func(tx *ledger.Tx) error {
		tx.Act(d.by)
		if e.Domain != "" {
			if _, taken := gs.ledger.Grants.Read(tx, d.id); taken || e.Guest && tx.Seen(e.ID) {
				return errReplayed
			}
		}
		if d.decision.allowed() {
			e.Kind, e.Grant = ledger.KindGrant, d.id
			gs.live.put(tx, d.id, d.Grant)
			if e.Guest {
				gs.guests.NoteVisit(tx, &d.Grant)
			}
		}
		tx.Record(e)
		return nil
	})
	if err == nil && d.decision.allowed() {
		gs.recheck(d)
	}
	return err
}

// recheck turns a new grant into a refusal if what would have ended it was committed since its decision.
func (gs *Grants) recheck(d *draft) {
	now := gs.decider.grant(&d.Grant)
	if now.allowed() && (!gs.live.overstated(&d.Grant, now) || now.role == d.Role) {
		return
	}
	now.outage = now.allowed()
	now.barred = cmp.Or(now.barred, "the user's standing changed during the request: ask again")
	d.decide(now)
	if _, err := gs.end(ledger.Actor{}, d.id, d.reason); err != nil {
		gs.live.ReviewSoon() // its token is given to no one
	}
}
