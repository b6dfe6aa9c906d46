package directory

import (
	"crypto/x509"
	"errors"
	"fmt"
	"strings"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/gridcert"
	"github.com/troth-node/troth/protocol/dn"
	"github.com/troth-node/troth/protocol/grant"
	"github.com/troth-node/troth/protocol/wire"
)

// SignIn returns who sends a request: the owner of a token of this node's, the user that the OIDC provider's token names,
// or else the user that a client certificate names. Its sender has proved to hold the key of the chain's first.
// The chain may be empty. If verified is set, whoever runs the server has verified it.
func (t *Tokens) SignIn(bearer string, chain []*x509.Certificate, verified bool) (caller contract.Caller, err error) {
	holder, certErr := t.holderOf(chain, verified)
	shown := ""
	if len(chain) > 0 {
		shown = grant.Thumbprint(chain[0])
	}
	switch {
	case bearer == "" && certErr != nil:
		err = fmt.Errorf("the client certificate is refused: %w", certErr)
	case bearer == "" && holder.Owner != nil:
		name, _ := t.ledger.Aliases.Get(dn.OfSubject(holder.Owner.Subject))
		caller, err = t.enrolled(name, holder.Owner.Subject.String())
		caller.Until, caller.FQANs = holder.Until, wire.ListOf(holder.FQANs...)
	case t.provider != nil && strings.Count(bearer, ".") == 2:
		var name string
		if name, err = t.provider.Name(bearer, shown); err == nil {
			caller, err = t.enrolled(t.users.Name(name), name)
		}
	default:
		caller, err = t.caller(bearer)
	}
	if certErr == nil {
		caller.Certificate = shown
	}
	return caller, contract.Unauthenticated.Wrap(err)
}

func (t *Tokens) holderOf(chain []*x509.Certificate, verified bool) (gridcert.Identity, error) {
	switch now := t.clock.Now(); {
	case len(chain) == 0:
		return gridcert.Identity{}, nil
	case verified && now.After(chain[0].NotAfter): // a connection can outlive it
		return gridcert.Identity{}, errors.New("it has expired")
	case verified:
		return gridcert.Identity{Owner: chain[0], Until: chain[0].NotAfter}, nil
	case t.certificates == nil:
		return gridcert.Identity{}, errors.New("api.client_cas is not set")
	default:
		return t.certificates.Verify(chain, now)
	}
}

// Alerts returns one if a CRL is stale, or a file of CAs or VOMS servers cannot be used.
func (t *Tokens) Alerts() []contract.Alert {
	if t.certificates == nil {
		return nil
	}
	faults := t.certificates.Faults(t.clock.Now())
	if len(faults) == 0 {
		return nil
	} else if len(faults) > 1 {
		faults[0] += fmt.Sprintf("; \"troth doctor\" lists %d more", len(faults)-1)
	}
	return []contract.Alert{{Kind: "certificates", Message: faults[0]}}
}

// Whoami describes a caller and, for a user, what the user may do.
func (t *Tokens) Whoami(caller contract.Caller, domain string) (contract.Identity, error) {
	out := contract.Identity{Domain: domain, Kind: caller.Kind, Name: caller.Label(), Until: caller.Until.UTC(), FQANs: caller.FQANs.Names(), Rights: []contract.Right{}}
	if caller.Kind != contract.UserCaller {
		return out, nil
	}
	u, err := t.users.Get(caller, contract.UserQuery{})
	out.Role, out.Trust, out.Suspended, out.Demotion = u.Role, &u.Trust, u.Suspended, u.Demotion
	if record, exists := t.users.Record(caller.Name); exists && !record.Suspended {
		rules := t.rulebook.Rules()
		for _, r := range rules.Rights(rules.Subject(record.Account)).Beyond(nil) {
			out.Rights = append(out.Rights, contract.Right(r))
		}
	}
	return out, err
}

func (t *Tokens) enrolled(name, shown string) (contract.Caller, error) {
	if u, ok := t.users.Record(name); !ok {
		return contract.Caller{}, contract.Forbidden.Errorf("%.200q has signed in, but is no user here", shown)
	} else if u.Suspended { // the operator has no other hold on a stolen certificate
		return contract.Caller{}, contract.Forbidden.Errorf("the user is suspended")
	}
	return contract.Caller{Kind: contract.UserCaller, Name: name}, nil
}
