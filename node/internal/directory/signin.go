package directory

import (
	"crypto/x509"
	"strings"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/dn"
	"github.com/troth-node/troth/protocol/grant"
)

// SignIn returns who sends a request: the owner of a token of this node's, the
// user that the OIDC provider's token names, or else the user that a client
// certificate names. The certificate, if there is one, has been verified.
func (t *Tokens) SignIn(bearer string, cert *x509.Certificate) (caller contract.Caller, err error) {
	switch {
	case cert != nil && t.clock.Now().After(cert.NotAfter): // a connection can outlive it
		err = contract.Unauthenticated.Errorf("the client certificate has expired")
	case bearer == "" && cert != nil:
		name, _ := t.ledger.Aliases.Get(dn.OfSubject(cert.Subject))
		caller, err = t.enrolled(name, cert.Subject.String())
	case t.provider != nil && strings.Count(bearer, ".") == 2:
		var name string
		if name, err = t.provider.Name(bearer); err == nil {
			caller, err = t.enrolled(t.users.Name(name), name)
		}
	default:
		caller, err = t.caller(bearer)
	}
	if cert != nil {
		caller.Certificate = grant.Thumbprint(cert)
	}
	return caller, contract.Unauthenticated.Wrap(err)
}

func (t *Tokens) enrolled(name, shown string) (contract.Caller, error) {
	if u, ok := t.users.Record(name); !ok {
		return contract.Caller{}, contract.Forbidden.Errorf("%.200q has signed in, but is no user here", shown)
	} else if u.Suspended { // the operator has no other hold on a stolen certificate
		return contract.Caller{}, contract.Forbidden.Errorf("the user is suspended")
	}
	return contract.Caller{Kind: contract.UserCaller, Name: name}, nil
}
