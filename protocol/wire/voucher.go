package wire

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"time"

	"github.com/google/uuid"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// VoucherLife is how far a voucher's date may lie from the host's clock.
const VoucherLife = time.Minute

var thumbprint = regexp.MustCompile(`^([\w-]{43})?$`)

// Voucher is a home's signed request to one host for a grant on behalf of one of its users. It states the
// user's role and trust at home.
type Voucher struct {
	// Grant is the id that the grant is to have: a version 7 UUID, whose time dates the voucher.
	Grant                   string
	Home, Host              string
	User, Role              string
	Trust                   float64
	Service, Action, Object string
	Certificate             string // the thumbprint to bind the grant to
	SAML                    bool
	Signer                  peer.ID // set by OpenVoucher
	// Actions lists all the actions, if there are several. Action is then the first of them.
	Actions List
	// TTL is the requested lifetime of each token, and RenewFor is how long the grant should stay renewable.
	TTL, RenewFor time.Duration
	// Renews is the id of a grant that is to be prolonged, in place of making one.
	Renews string
	// KnowsFurther is set if the home accepts more than one rating of the grant from the host, as budgets and
	// incidents give.
	KnowsFurther bool
}

// Sign encodes and signs the voucher.
func (v Voucher) Sign(key crypto.PrivKey) ([]byte, error) {
	return seal(voucherTag, &pb.Voucher{
		Grant: v.Grant, Home: v.Home, Host: v.Host, User: v.User, Role: v.Role, Trust: v.Trust,
		Service: v.Service, Action: v.Action, Object: v.Object, Certificate: v.Certificate, Saml: v.SAML,
		Actions: v.Actions.Names(), TtlSeconds: seconds(v.TTL), RenewSeconds: seconds(v.RenewFor), Renews: v.Renews, KnowsFurther: v.KnowsFurther,
	}, key)
}

// OpenVoucher verifies that a voucher is sound, recent and meant for this host.
func OpenVoucher(signed []byte, host string, now time.Time) (Voucher, error) {
	var m pb.Voucher
	env, err := unseal(voucherTag, signed, &m)
	if err != nil {
		return Voucher{}, err
	}
	dated, ok := GrantTime(m.Grant)
	_, renews := GrantTime(m.Renews)
	switch err := cmp.Or(CheckUser(m.User), CheckLabel("role", m.Role), CheckRequest(m.Service, m.Action, m.Object), CheckActions(m.Action, m.Actions)); {
	case err != nil:
		return Voucher{}, err
	case !ok || !renews && m.Renews != "" || !validDomain(m.Home) || !trust.InUnit(m.Trust) || !thumbprint.MatchString(m.Certificate):
		return Voucher{}, errors.New("the voucher has a malformed id, home, trust or certificate")
	case m.Host != host:
		return Voucher{}, fmt.Errorf("the voucher is meant for %.80q, not for %s", m.Host, host)
	case now.Sub(dated).Abs() > VoucherLife:
		return Voucher{}, fmt.Errorf("the voucher has expired: its date differs from the host's clock by %s, and at most %s is allowed, so check the clocks of both nodes", now.Sub(dated).Abs().Round(time.Second), VoucherLife)
	}
	return Voucher{
		Grant: m.Grant, Home: m.Home, Host: m.Host, User: m.User, Role: m.Role, Trust: m.Trust, Service: m.Service, Action: m.Action, Object: m.Object,
		Certificate: m.Certificate, SAML: m.Saml, Signer: env.signer, Actions: ListOf(m.Actions...), Renews: m.Renews, KnowsFurther: m.KnowsFurther,
		TTL: time.Duration(m.TtlSeconds) * time.Second, RenewFor: time.Duration(m.RenewSeconds) * time.Second,
	}, nil
}

func seconds(d time.Duration) uint32 {
	return uint32(min(max(0, math.Ceil(d.Seconds())), math.MaxUint32))
}

// GrantTime returns the time within a grant's id, and whether the id is well formed.
func GrantTime(id string) (time.Time, bool) {
	parsed, err := uuid.Parse(id)
	if err != nil || parsed.Version() != 7 || parsed.String() != id {
		return time.Time{}, false
	}
	return time.Unix(parsed.Time().UnixTime()), true
}
