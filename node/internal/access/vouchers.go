package access

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/mesh"
	"github.com/troth-node/troth/protocol/grant"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// hostTimeout is how long a user waits for another domain.
const hostTimeout = 4 * time.Second

// voucherID is the id in the journal by which a voucher is known to have been used.
func voucherID(grant string) []byte {
	sum := sha256.Sum256([]byte("voucher " + grant))
	return sum[:16]
}

var errReplayed = errors.New("the voucher has been used before")

// askHost sends the host a voucher for a user, and adopts the host's decision. The draft keeps the role and trust
// that were vouched for, while its decision holds the role and trust at the host.
func (gs *Grants) askHost(ctx context.Context, d *draft) error {
	d.decide(gs.decider.vouch(d.User, d.Host))
	if !d.decision.allowed() {
		return nil
	}
	// The host must not give a grant that this node cannot record.
	if err := gs.ledger.Writable(); err != nil {
		return err
	}
	v := wire.Voucher{
		Grant: d.request, Home: d.Home, Host: d.Host, User: d.User, Role: d.Role, Trust: d.Trust, Service: d.Service, Action: d.Action, Object: d.Object,
		Certificate: d.certificate, SAML: d.saml, Actions: d.Actions, TTL: d.ttl, RenewFor: d.renewFor, KnowsFurther: true,
	}
	if d.renews() {
		v.Renews = d.id
	}
	voucher, err := gs.links.Sign(v)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, hostTimeout)
	defer cancel()
	response, err := gs.links.Ask(ctx, d.Host, &pb.Request{Body: &pb.Request_Grant{Grant: &pb.GrantRequest{Voucher: voucher}}})
	answer := response.GetGrant()
	d.reachedOut = true
	switch _, refused := errors.AsType[mesh.Refusal](err); {
	case refused: // a verdict comes as an answer, so no such refusal ends the renewals
		d.decision.barred, d.decision.outage = fmt.Sprintf("%s refused: %v", d.Host, err), mesh.CodeOf(err) == pb.RefusalCode_REFUSAL_CODE_UNAVAILABLE || d.renews()
	case err != nil:
		d.decision.outage = true
		d.decision.barred = fmt.Sprintf("%s is unreachable: %s", d.Host, wire.Plain(err.Error()))
	case answer == nil || !trust.InUnit(answer.GetTrust()) || math.IsNaN(answer.Weight) ||
		!grant.LooksLikeJWT(answer.Token) && !grant.LooksLikeSAML(answer.Token) && answer.Token != "":
		d.decision.barred = d.Host + " sent an invalid answer: tell its operator"
	default:
		gs.takeAnswer(d, answer)
		return nil
	}
	d.reason = d.decision.barred
	return nil
}

func (gs *Grants) takeAnswer(d *draft, answer *pb.GrantResponse) {
	d.reason, d.answered = fmt.Sprintf("at %s, %s", d.Host, wire.Plain(answer.Reason)), true
	d.decision.role, d.decision.trust, d.decision.known = wire.Plain(answer.Role), answer.GetTrust(), answer.Trust != nil
	if answer.Token == "" {
		d.decision.barred, d.decision.outage = d.reason, answer.Retry
		return
	}
	latest := gs.clock.Now().Add(config.MaxGrantTTL + wire.VoucherLife).Unix()
	d.token, d.Weight = answer.Token, gs.members.Params().Weights.Clamp(answer.Weight)
	d.Expires = min(max(answer.ExpiresUnix, 0), latest) * 1e9
	if wire.CheckServiceURL(answer.Url) == nil {
		d.url = answer.Url
	}
	if answer.Warning != "" {
		d.warnings = append(d.warnings, wire.Plain(answer.Warning))
	}
	switch {
	case !answer.KnowsTerms && (d.Actions != "" || d.renews()):
		d.unheeded = d.Host + " runs an older release that gives a grant for one action only and cannot renew it: ask for each action separately, without renewal"
	case d.renewFor > 0 && answer.RenewUntilUnix > 0:
		d.Renewal.Until = min(answer.RenewUntilUnix, d.after(d.renewFor)/1e9) * 1e9
	case d.renewFor > 0:
		d.warnings = append(d.warnings, d.Host+" does not renew grants")
	}
}

// Receive decides the request in a member's voucher by this domain's own policy.
func (gs *Grants) Receive(from peer.ID, home string, request *pb.GrantRequest) (*pb.GrantResponse, error) {
	now := gs.clock.Read()
	v, err := wire.OpenVoucher(request.Voucher, gs.domain, now.Machine)
	if err != nil {
		return nil, err
	} else if v.Signer != from || v.Home != home {
		return nil, fmt.Errorf("%s can vouch only for its own users, with its own key", home)
	}
	d := &draft{
		id: v.Grant, request: v.Grant, by: ledger.DomainActor(home), wish: wish{certificate: v.Certificate, saml: v.SAML, ttl: v.TTL, renewFor: v.RenewFor},
		Grant: ledger.Grant{
			User: v.User, Home: home, Host: v.Host, Service: v.Service, Action: v.Action, Actions: v.Actions, Object: v.Object, Vouched: v.Trust,
			Issued: now.Machine.UnixNano(), Leap: int64(now.Leap()), Further: ledger.FurtherMarks{Known: v.KnowsFurther},
		},
	}
	if v.Renews != "" {
		if open, err := gs.reopenGuest(d, v, now); !open {
			return d.response(), err
		}
	}
	if refusal, full := gs.live.full(&d.Grant); full && !d.renews() {
		d.decide(refusal)
	} else if err := gs.decideHere(d); err != nil {
		return nil, err
	}
	if d.decision.known && d.decision.barred == "" {
		if figures := gs.decider.guestFigures(&d.Grant); figures != "" {
			d.reason += " (" + figures + ")"
		}
		if d.decision.Rule == rbac.NoService && !d.renews() {
			d.reason += findAdvice
		}
	}
	if !d.decision.allowed() && !d.renews() && !gs.refusals.allowGuest(home) {
		gs.count(d)
		return nil, fmt.Errorf("more than %d requests a second from %s are being refused, which is over the rate limit. This one was refused because %s", domainPerSecond, home, d.reason)
	}
	if err := gs.record(d); err != nil {
		return nil, err
	}
	gs.count(d)
	return d.response(), nil
}

func (d *draft) response() *pb.GrantResponse {
	reply := d.reply()
	response := &pb.GrantResponse{Reason: d.reason, Role: d.Role, Trust: reply.Trust, Retry: reply.Retry, Warning: reply.Warning, KnowsTerms: true}
	if d.decision.allowed() {
		response.Token, response.Weight, response.ExpiresUnix, response.RenewUntilUnix = d.token, d.Weight, d.Expires/1e9, d.Renewal.Until/1e9
		response.Url = d.url
	}
	return response
}
