// Package signin authenticates the callers of the API. Tokens.SignIn turns one of the node's bearer tokens, an OIDC
// token or a client certificate into a contract.Caller. Deciding what that caller may do is left to the other parts.
//
// Tokens also creates, lists and revokes the node's bearer tokens, of which the ledger's table Tokens holds only the
// hashes.
package signin

import (
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync/atomic"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/directory"
	"github.com/troth-node/troth/node/internal/gridcert"
	"github.com/troth-node/troth/node/internal/nodedir"
	"github.com/troth-node/troth/node/internal/oidc"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/protocol/dn"
	"github.com/troth-node/troth/protocol/grant"
	"github.com/troth-node/troth/protocol/wire"
)

// Config is what Tokens needs.
type Config struct {
	Settings config.Config
	Folder   *nodedir.Folder
	Ledger   *ledger.Ledger
	Clock    *clock.Clock
	Log      *slog.Logger
	Rulebook *policy.Rulebook
	Users    *directory.Users
}

// Tokens signs callers in, and keeps the API's bearer tokens as hashes. It is safe for concurrent use.
type Tokens struct {
	cfg          Config
	provider     *oidc.Verifier         // nil without an OIDC provider
	certificates *gridcert.Verifier     // nil without client CAs
	operator     atomic.Pointer[string] // the hash of the token in admin.token
}

// Open reads the operator's token and the client CAs.
func Open(cfg Config) (*Tokens, error) {
	t, path := &Tokens{cfg: cfg}, cfg.Folder.Path(config.AdminToken)
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	token := strings.TrimSpace(string(text))
	if len(token) < minTokenLength {
		return nil, fmt.Errorf("%s holds no token of at least %d characters", path, minTokenLength)
	}
	t.operator.Store(new(hashOf(token)))
	if cfg.Settings.OIDC.Issuer != "" {
		t.provider = oidc.New(cfg.Settings.OIDC, cfg.Clock.Now, cfg.Log)
	}
	t.certificates, err = gridcert.Open(cfg.Folder.Dir, cfg.Settings.API)
	return t, err
}

// SignIn returns who sends a request: the owner of one of this node's tokens, the user that an OIDC token names, or else the user
// that a client certificate names. The chain may be empty. If it is not, the sender has proved that it holds the key of the first
// certificate. If verified is set, the server has also verified the chain.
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
		subject := holder.Owner.Subject
		// The DN is shown whole and without Go's escapes, so that the operator can paste it.
		caller, err = t.enrolled(t.cfg.Users.OfDN(dn.OfSubject(subject)), func() string { return fmt.Sprintf(`"%.2000s"`, dn.Slash(subject)) })
		caller.Until, caller.FQANs = holder.Until, wire.ListOf(holder.FQANs...)
	case t.provider != nil && strings.Count(bearer, ".") == 2:
		var name string
		if name, err = t.provider.Name(bearer, shown); err == nil {
			caller, err = t.enrolled(t.cfg.Users.Name(name), func() string { return fmt.Sprintf("%.200q", name) })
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
	switch now := t.cfg.Clock.Now(); {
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
	faults := t.certificates.Faults(t.cfg.Clock.Now())
	if len(faults) == 0 {
		return nil
	} else if len(faults) > 1 {
		faults[0] += fmt.Sprintf("; \"troth doctor\" lists %d more", len(faults)-1)
	}
	return []contract.Alert{{Kind: "certificates", Message: faults[0]}}
}

// maxRightsBytes bounds the rights that Whoami lists.
const maxRightsBytes = 2 << 20

// Whoami describes a caller and, for a user, what the user may do.
func (t *Tokens) Whoami(caller contract.Caller, domain string) (contract.Identity, error) {
	out := contract.Identity{Domain: domain, Kind: caller.Kind, Name: caller.Label(), Until: caller.Until.UTC(), FQANs: caller.FQANs.Names(), Rights: []contract.Right{}}
	if caller.Kind != contract.UserCaller {
		return out, nil
	}
	u, err := t.cfg.Users.Get(caller, contract.UserQuery{})
	out.Role, out.Trust, out.Suspended, out.Demotion = u.Role, &u.Trust, u.Suspended, u.Demotion
	out.Budgets, out.Complaints, out.Waste = u.Budgets, u.Complaints, u.Waste
	if record, exists := t.cfg.Users.Record(caller.Name); exists && !record.Suspended {
		rules := t.cfg.Rulebook.Rules()
		rights, whole := rules.SomeRights(rules.Subject(record.Account), maxRightsBytes)
		out.MoreRights = !whole
		for _, r := range rights {
			out.Rights = append(out.Rights, contract.Right(r))
		}
	}
	return out, err
}

// enrolled returns the caller for a user who has proved an identity, or an error if the user is unknown or suspended.
// The function quoted gives the identity as the error should show it, and is called only then.
func (t *Tokens) enrolled(name string, quoted func() string) (contract.Caller, error) {
	if u, ok := t.cfg.Users.Record(name); !ok {
		return contract.Caller{}, contract.Forbidden.Errorf(`%s has signed in, but is not a user here: ask the operator to add this name with "troth user add"`, quoted())
	} else if u.Suspended { // suspension is the operator's only way to stop a stolen certificate
		return contract.Caller{}, contract.Forbidden.Errorf("the user is suspended: ask the operator why, and to lift the suspension")
	}
	return contract.Caller{Kind: contract.UserCaller, Name: name}, nil
}
