package access

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"fmt"
	"strings"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/protocol/wire"
)

// A credential is this prefix, a grant's id, "_" and a secret.
const credentialPrefix = "troth_renewal_"

// revoked is the format of the refusal to renew a grant that has been revoked.
const revoked = `the grant is no longer valid: %s. Ask for a new one with "troth grant"`

func hashOfCredential(credential string) string {
	sum := sha256.Sum256([]byte(credential))
	return hex.EncodeToString(sum[:])
}

// makeCredential creates the secret with which one of this domain's users can renew a new grant. Only its hash is
// stored.
func (d *draft) makeCredential() {
	d.credential = credentialPrefix + d.id + "_" + rand.Text()
	d.Renewal = ledger.Renewal{Until: d.Renewal.Until, Secret: hashOfCredential(d.credential), TTL: d.ttl, Certificate: d.certificate, SAML: d.saml}
}

// renewable reports whether a grant can still be renewed. It checks both the machine's time and the steady time, so
// that a clock jump cannot make a grant last longer.
func renewable(g *ledger.Grant, now clock.Reading) bool {
	return now.Machine.UnixNano() < g.Renewal.Until && now.Steady.UnixNano() < g.Renewal.Until-g.Leap
}

// Renew decides a grant again, here or at its host, and returns a new token for it, even if the old token has
// expired. The grant keeps its id, so each party still rates it only once. A refusal revokes the grant, unless the
// cause is an outage.
func (gs *Grants) Renew(ctx context.Context, r contract.Renewal) (contract.Grant, error) {
	id, _, _ := strings.Cut(strings.TrimPrefix(r.Renewal, credentialPrefix), "_")
	var g ledger.Grant
	var err error
	if _, wellFormed := wire.GrantTime(id); wellFormed {
		if g, _, err = gs.ledger.Grants.Get(id); err != nil {
			return contract.Grant{}, err
		}
	}
	if subtle.ConstantTimeCompare([]byte(g.Renewal.Secret), []byte(hashOfCredential(r.Renewal))) != 1 {
		return contract.Grant{}, contract.Unauthenticated.Errorf(`this renewal credential is not valid at %s: ask for a new grant with "troth grant"`, gs.domain)
	}
	d := &draft{id: id, by: ledger.Actor{Kind: "renewal", Name: g.User}, Grant: g, wish: wish{certificate: g.Renewal.Certificate, saml: g.Renewal.SAML, ttl: g.Renewal.TTL}}
	now := gs.clock.Read()
	if d.request, err = newGrantID(now.Machine); err != nil {
		return contract.Grant{}, err
	} else if !gs.reopen(d, now) {
		return d.reply(), nil // this costs nothing, so a revoked credential cannot use up its user's renewals
	} else if err := gs.chargeRenewal(g.User); err != nil {
		return contract.Grant{}, err
	}
	return gs.settle(ctx, d)
}

// reopen prepares the draft of a renewal by dating it now. If the grant can no longer be renewed, it refuses the
// draft and returns false.
func (gs *Grants) reopen(d *draft, now clock.Reading) bool {
	switch {
	case d.Ended != "":
		d.decide(barred(revoked, d.Ended))
	case now.Leap() != 0 && (now.Leap()-time.Duration(d.Leap)).Abs() > wire.MaxClockSkew && now.Steady.UnixNano() < d.Renewal.Until-d.Leap:
		// A token with a false date would be of no use, and would cost the grant its remaining time.
		d.decide(unavailable("the clock of %s has jumped, so it cannot renew grants until its operator has corrected or accepted the time", gs.domain))
	case !renewable(&d.Grant, now):
		d.decide(barred(`the grant could be renewed only until %s: ask for a new one with "troth grant"`, time.Unix(0, d.Renewal.Until).UTC().Format(time.RFC3339)))
	case gs.settings.Load().MaxRenewal == 0:
		d.decide(barred("%s does not renew grants", gs.domain))
	default:
		d.Renewal.Until += min(0, int64(now.Leap())-d.Leap)
		d.Issued, d.Leap = now.Machine.UnixNano(), int64(now.Leap())
		return true
	}
	return false
}

// reopenGuest is reopen for the grant that a guest's voucher renews. The terms come from the stored grant. The
// voucher supplies only the user's present trust and the wishes for the token, so a renewal cannot widen a grant.
func (gs *Grants) reopenGuest(d *draft, v wire.Voucher, now clock.Reading) (bool, error) {
	g, ok, err := gs.ledger.Grants.Get(v.Renews)
	if err != nil {
		return false, err
	} else if !ok || g.Home != v.Home || g.Host != gs.domain || g.User != v.User || g.Renewal.Until == 0 || v.Renews == v.Grant {
		d.decide(barred(`%s has no such grant to renew: ask for a new one with "troth grant"`, gs.domain))
		return false, nil
	}
	d.id, d.Grant, d.Vouched, d.renewFor = v.Renews, g, v.Trust, 0
	return gs.reopen(d, now), nil
}

// recordRenewal extends a grant, or revokes it if the renewal was refused. It reads the grant again, so that a rating
// which arrived during the renewal is not lost.
func (gs *Grants) recordRenewal(d *draft) error {
	if d.decision.outage {
		return nil
	}
	var ended string
	err := gs.ledger.Update(func(tx *ledger.Tx) error {
		tx.Act(d.by)
		g, ok := gs.ledger.Grants.Read(tx, d.id)
		e := gs.live.EntryOf(ledger.KindRenewal, d.id, g)
		if ended = g.Ended; !ok {
			return NoGrant(d.id)
		} else if ended != "" {
			return nil
		} else if !d.decision.allowed() {
			return gs.live.endAndTell(tx, d.id, g, d.reason)
		}
		if e.Guest {
			if e.ID = voucherID(d.request); tx.Seen(e.ID) {
				return errReplayed
			}
		}
		g.Issued, g.Leap, g.Expires, g.Renewal.Until = d.Issued, d.Leap, max(g.Expires, d.Expires), d.Renewal.Until
		g.Role, g.Trust, g.Vouched = d.Role, d.Trust, d.Vouched
		gs.live.Put(tx, d.id, g)
		e.Reason = wire.Plain(fmt.Sprintf("renewed until %s: %s", time.Unix(0, d.Expires).UTC().Format(time.RFC3339), d.reason))
		e.Role, e.Trust, e.Shadow = d.Role, d.reply().Trust, d.decision.unenforced != ""
		tx.Record(e)
		return nil
	})
	if err == nil && ended != "" {
		d.decide(barred(revoked, ended))
	} else if err == nil && d.decision.allowed() {
		gs.recheck(d)
	}
	return err
}
