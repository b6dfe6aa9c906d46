package access

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/directory"
	"github.com/troth-node/troth/protocol/wire"
)

// draft is a request on its way to being a grant, a renewal or a refusal.
type draft struct {
	// id identifies the grant, and request identifies this request. They differ only in a renewal.
	id, request string
	by          ledger.Actor
	ledger.Grant
	wish
	decision decision
	reason   string
	warnings []string
	token    string
	// url is the address of the service, if its host has given one.
	url string
	// credential is the secret that renews a new grant, if renewal was asked for.
	credential string
	// reachedOut is set once the request has been sent to its host, and answered once the host has decided it.
	reachedOut, answered bool
	// unheeded is set, to the reason, if a host of an older release gave less than was asked for. The grant is then
	// revoked at once.
	unheeded string
}

// wish holds what the caller has asked of the token: its format, its lifetime and the certificate that it is bound
// to.
type wish struct {
	certificate   string
	saml          bool
	ttl, renewFor time.Duration
	// longest bounds the token's life, unless it is 0.
	longest time.Duration
}

func (d *draft) renews() bool { return d.id != d.request }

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
	if !out.Allowed {
		return out
	}
	out.ID, out.Token, out.Expires = &d.id, &d.token, new(time.Unix(0, d.Expires).UTC())
	out.ExpiresIn, out.Renewal, out.Warning = contract.Seconds(max(1, (d.Expires-d.Issued)/1e9)), d.credential, strings.Join(d.warnings, "; ")
	out.URL = d.url
	if d.Renewal.Until != 0 {
		out.RenewUntil = time.Unix(0, d.Renewal.Until).UTC()
	}
	return out
}

// draftOf validates the request of one of this domain's users, and starts a draft from it.
func (gs *Grants) draftOf(caller contract.Caller, r contract.GrantRequest) (*draft, error) {
	user, err := gs.users.Acting(caller, r.User)
	if err != nil {
		return nil, err
	}
	service, host, named := strings.Cut(r.Service, "@")
	if named {
		host, err = wire.ParseDomain(host)
	}
	first, all := actionsOf(r)
	if err := cmp.Or(err, wire.CheckUser(user), wire.CheckRequest(service, first, r.Object), wire.CheckActions(first, all)); err != nil {
		return nil, contract.Invalid.Wrap(err)
	}
	now := gs.clock.Read()
	w, err := gs.wishOf(caller, r, now.Machine)
	if err != nil {
		return nil, err
	}
	id, err := newGrantID(now.Machine)
	u, _ := gs.users.Record(user)
	d := &draft{id: id, request: id, by: directory.ActorOf(caller), wish: w, Grant: ledger.Grant{
		User: user, Enrolled: u.Added, Home: gs.domain, Host: cmp.Or(host, gs.domain), FQANs: caller.FQANs,
		Service: service, Action: first, Actions: wire.ListOf(all...), Object: r.Object, Issued: now.Machine.UnixNano(), Leap: int64(now.Leap()),
	}}
	if r.RenewFor > 0 && w.renewFor == 0 {
		d.warnings = append(d.warnings, gs.domain+" does not renew grants")
	}
	return d, err
}

// actionsOf returns the first action of a request and, if it names several, each of them once.
func actionsOf(r contract.GrantRequest) (first string, all []string) {
	if r.Actions == "" {
		return r.Action, nil
	}
	for _, action := range append([]string{r.Action}, r.Actions.Names()...) {
		if action != "" && len(all) <= wire.MaxActions && !slices.Contains(all, action) {
			all = append(all, action)
		}
	}
	if len(all) < 2 {
		return strings.Join(all, ""), nil
	}
	return all[0], all
}

// wishOf validates and limits what a request asks of the token. Renewals cannot outlast the token or certificate that
// the caller signed in with, and a grant cannot outlast the VOMS attributes that it depends on.
func (gs *Grants) wishOf(caller contract.Caller, r contract.GrantRequest, now time.Time) (wish, error) {
	if r.Format != "" && r.Format != "jwt" && r.Format != "saml" {
		return wish{}, contract.Invalid.Errorf("the format must be jwt or saml")
	} else if !(r.TTL == 0 || r.TTL >= 1) || !(r.RenewFor == 0 || r.RenewFor >= 1) {
		return wish{}, contract.Invalid.Errorf("ttl and renew_for must be at least a second")
	}
	span := func(s contract.Seconds, limit time.Duration) time.Duration {
		return time.Duration(min(float64(s), limit.Seconds())) * time.Second
	}
	w := wish{certificate: caller.Certificate, saml: r.Format == "saml", ttl: span(r.TTL, config.MaxRenewal), renewFor: span(r.RenewFor, gs.settings.Load().MaxRenewal)}
	if !caller.Until.IsZero() {
		left := max(time.Second, caller.Until.Sub(now).Truncate(time.Second))
		if w.renewFor = min(w.renewFor, left); caller.FQANs != "" {
			w.longest = left
		}
	}
	return w, nil
}

// newGrantID returns a version 7 UUID with a given date, which its first six bytes hold in Unix milliseconds.
func newGrantID(date time.Time) (string, error) {
	id, err := uuid.NewV7()
	copy(id[:6], binary.BigEndian.AppendUint64(nil, uint64(max(0, date.UnixMilli())))[2:])
	return id.String(), err
}
