package access

import (
	"cmp"
	"context"
	"sync/atomic"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/node/internal/tally"
	"github.com/troth-node/troth/protocol/wire"
)

// The kinds of grant, and of refusal.
const (
	local, guest, abroad, renewal = "local", "guest", "abroad", "renewal"
	verdict, outage               = "verdict", "outage"
)

// Grants gives, renews and revokes grants, and says whether a grant is still valid.
type Grants struct {
	Given, Refused tally.Tally

	domain   string
	settings atomic.Pointer[config.Grants]
	guests   Guests
	ledger   *ledger.Ledger
	clock    *clock.Clock
	rulebook *policy.Rulebook
	users    Users
	members  Members
	links    Links
	keys     *Keys
	decider  *decider
	live     *Live
	refusals *refusalLog

	chargeRenewal func(user string) error
}

// Use sets the lifetimes of the grants that are given from now on.
func (gs *Grants) Use(settings config.Grants) { gs.settings.Store(&settings) }

// Request decides a user's request, here or at the service's host. The outcome is on disk when it
// returns, unless it is a refusal past the limit of those that are logged.
func (gs *Grants) Request(ctx context.Context, caller contract.Caller, r contract.GrantRequest) (contract.Grant, error) {
	d, err := gs.draftOf(caller, r)
	if err != nil {
		return contract.Grant{}, err
	}
	return gs.settle(ctx, d)
}

// settle decides and records the draft of one of this domain's users.
func (gs *Grants) settle(ctx context.Context, d *draft) (_ contract.Grant, err error) {
	if refusal, full := gs.live.full(&d.Grant); full && !d.renews() {
		d.decide(refusal)
	} else if d.Host == d.Home {
		if err = gs.decideHere(d); !d.decision.allowed() && !d.renews() {
			d.reason += gs.decider.advise(&d.Grant, d.decision)
		}
	} else {
		gs.live.asked.Store(d.request, true)
		defer gs.live.asked.Delete(d.request)
		if err = gs.askHost(ctx, d); !d.decision.allowed() && d.reachedOut {
			d.reason = contract.WithContact(d.reason, d.Host, gs.members.ContactOf(d.Host))
			if d.decision.role != "" && d.answered && !d.decision.outage && !d.renews() {
				d.reason += gs.decider.adviseAbroad(&d.Grant)
			}
		}
	}
	if d.Renewal.Until != 0 && !d.renews() {
		d.makeCredential()
	}
	if err == nil && (d.decision.allowed() || d.renews() || gs.logsRefusal(d.User)) {
		err = gs.record(d)
	}
	if err == nil && d.unheeded != "" {
		d.decide(barred("%s", d.unheeded))
		_, err = gs.end(d.by, d.id, d.reason)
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
	case d.renews():
		gs.Given.Count(renewal)
	case d.Home != gs.domain:
		gs.Given.Count(guest)
	case d.Host != gs.domain:
		gs.Given.Count(abroad)
	default:
		gs.Given.Count(local)
	}
}

// logsRefusal reports whether a refusal is within the log's rate limit. All unknown names share one limit, so that
// inventing names cannot flood the log.
func (gs *Grants) logsRefusal(user string) bool {
	if _, exists := gs.users.Record(user); !exists {
		user = ""
	}
	return gs.refusals.allowUser(gs.domain, user)
}

// decideHere decides a request for one of this domain's services, and signs the grant.
func (gs *Grants) decideHere(d *draft) (err error) {
	rules := gs.rulebook.Rules()
	service := rules.Service(d.Service)
	d.decide(gs.decider.grant(&d.Grant))
	if !d.decision.allowed() {
		return nil
	} else if service == nil {
		d.decide(unavailable("the policy changed during the request: try again"))
		return nil
	}
	d.Weight = gs.members.Params().Weights.Clamp(service.Weight)
	if d.Object = service.Object(d.Object); d.Actions != "" {
		d.reason += "; the grant is for " + d.Actions.Join("")
	}
	if excess := gs.decider.budgets.Excess(d.Service, d.Home, d.User); excess != "" {
		d.warnings = append(d.warnings, excess)
	}
	d.url = service.URL
	d.setDates(gs.settings.Load(), service)
	scope := gs.scope(d, service)
	d.token, err = gs.keys.sign(d, d.audience(rules.Policy, service, scope), scope)
	return err
}

// record stores a grant or a refusal.
func (gs *Grants) record(d *draft) error {
	if d.renews() {
		return gs.recordRenewal(d)
	}
	e := gs.live.EntryOf(ledger.KindRefusal, "", d.Grant)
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
			gs.live.Put(tx, d.id, d.Grant)
			if d.Renewal.Until != 0 {
				gs.ledger.Renewable.Put(tx, d.id, true)
			}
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

// recheck decides a grant once more after it is stored. A suspension or a bad rating may have been committed since
// the first decision, and the review that followed would have missed this grant. In that case the grant becomes a
// refusal.
func (gs *Grants) recheck(d *draft) {
	now := gs.decider.grant(&d.Grant)
	if now.allowed() && (!gs.live.overstated(&d.Grant, now) || now.role == d.Role) {
		return
	}
	now.outage = now.allowed()
	now.barred = cmp.Or(now.barred, "the user's trust changed during the request: try again")
	d.decide(now)
	if now.outage && d.renews() {
		gs.live.ReviewNow() // the grant stays, and its host is told of the lower trust
	} else if _, err := gs.end(ledger.Actor{}, d.id, d.reason); err != nil {
		gs.live.ReviewSoon() // its token is given to no one
	}
}
