package node

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/oidc"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/wire"
)

// Tokens keeps the bearer tokens of the API, as hashes.
type Tokens struct {
	*core
	provider  *oidc.Verifier // nil without one
	replacing sync.Mutex
	operator  atomic.Pointer[string] // the hash of the token in admin.token
}

const (
	minTokenLength = 16
	maxTokens      = 1_000_000
	// operatorID names the token in admin.token.
	operatorID = "admin"
)

func newToken() string { return "troth_" + rand.Text() }

func hashOf(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return string(sum[:])
}

func describeToken(hash string, t ledger.Token) contract.Token {
	return contract.Token{Caller: contract.Caller{Kind: contract.CallerKind(t.Kind), Name: t.Name}, ID: hex.EncodeToString([]byte(hash[:8])), Created: t.Created}
}

func (t *Tokens) load() error {
	path := t.opts.Dir.Path(config.AdminToken)
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	token := strings.TrimSpace(string(text))
	if len(token) < minTokenLength {
		return fmt.Errorf("%s holds no token of at least %d characters", path, minTokenLength)
	}
	t.operator.Store(new(hashOf(token)))
	return nil
}

// caller returns whose token this is. Only hashes are compared, so the time taken tells nothing of use.
func (t *Tokens) caller(token string) (contract.Caller, bool) {
	hash := hashOf(token)
	if hash == *t.operator.Load() {
		return contract.Caller{Kind: contract.AdminCaller}, true
	}
	stored, ok := t.ledger.Tokens.Get(hash)
	caller := contract.Caller{Kind: contract.CallerKind(stored.Kind), Name: stored.Name}
	if ok && caller.Kind == contract.UserCaller {
		u, exists := t.ledger.Users.Get(caller.Name)
		ok = exists && u.Added <= stored.Created.UnixNano()
	} else if ok && caller.Kind == contract.ServiceCaller {
		ok = t.policy().Service(caller.Name) != nil
	}
	return caller, ok
}

// Create makes a token for a user, a service or another admin.
func (t *Tokens) Create(owner contract.Caller) (contract.Token, error) {
	if owner.Kind == contract.UserCaller {
		owner.Name = t.userNamed(owner.Name)
	}
	secret := newToken()
	stored := ledger.Token{Kind: string(owner.Kind), Name: owner.Name, Created: time.Now().UTC()}
	made := describeToken(hashOf(secret), stored)
	made.Token = secret
	err := t.update(func(tx *ledger.Tx, p *rbac.Policy) error {
		switch _, isUser := t.ledger.Users.Read(tx, owner.Name); {
		case owner.Kind == contract.UserCaller && !isUser:
			return noUser(owner.Name)
		case owner.Kind == contract.ServiceCaller && p.Service(owner.Name) == nil:
			return contract.NotFound.Errorf("the policy has no service %.128q", owner.Name)
		case (owner.Kind == contract.AdminCaller || owner.Kind == contract.MetricsCaller) && wire.CheckLabel("label", owner.Name) != nil:
			return contract.Invalid.Wrap(wire.CheckLabel("label", owner.Name))
		case !slices.Contains([]contract.CallerKind{contract.UserCaller, contract.ServiceCaller, contract.AdminCaller, contract.MetricsCaller}, owner.Kind):
			return contract.Invalid.Errorf("the kind must be admin, metrics, service or user")
		case t.ledger.Tokens.Count(tx) >= maxTokens:
			return contract.Conflict.Errorf("there are %d tokens, which is the limit", maxTokens)
		}
		t.ledger.Tokens.Put(tx, hashOf(secret), stored)
		recordToken(tx, "make", made)
		return nil
	})
	return made, err
}

func recordToken(tx *ledger.Tx, verb string, t contract.Token) {
	e := ledger.Entry{Time: time.Now(), Kind: ledger.KindAdmin, Reason: fmt.Sprintf("%s the token %s of the %s %q", verb, t.ID, t.Kind, t.Name)}
	if t.Kind == contract.UserCaller {
		e.User = t.Name
	}
	tx.Record(e)
}

func (t *Tokens) operatorToken() contract.Token {
	token := contract.Token{Caller: contract.Caller{Kind: contract.AdminCaller, Name: string(config.AdminToken)}, ID: operatorID}
	if info, err := os.Stat(t.opts.Dir.Path(config.AdminToken)); err == nil {
		token.Created = info.ModTime().UTC()
	}
	return token
}

// List returns the tokens, the oldest first.
func (t *Tokens) List() contract.Tokens {
	list := []contract.Token{t.operatorToken()}
	for hash, stored := range t.ledger.Tokens.All() {
		list = append(list, describeToken(hash, stored))
	}
	slices.SortFunc(list, func(a, b contract.Token) int { return cmp.Or(a.Created.Compare(b.Created), cmp.Compare(a.ID, b.ID)) })
	return contract.Tokens{Tokens: list}
}

// Revoke ends a token. The one in admin.token is replaced by a new one there.
func (t *Tokens) Revoke(which contract.ByID) (contract.Token, error) {
	if which.ID == operatorID {
		return t.replaceOperator()
	}
	for hash, stored := range t.ledger.Tokens.All() {
		if token := describeToken(hash, stored); token.ID == which.ID {
			return token, t.ledger.Update(func(tx *ledger.Tx) error {
				t.ledger.Tokens.Delete(tx, hash)
				recordToken(tx, "revoke", token)
				return nil
			})
		}
	}
	return contract.Token{}, contract.NotFound.Errorf(`no token has the id %.40q; "troth token list" shows the ids`, which.ID)
}

func (t *Tokens) replaceOperator() (contract.Token, error) {
	t.replacing.Lock()
	defer t.replacing.Unlock()
	old := t.operatorToken()
	if err := cmp.Or(replaceFile(t.opts.Dir.Path(config.AdminToken), newToken()+"\n"), t.load()); err != nil {
		return old, err
	}
	return old, t.ledger.Update(func(tx *ledger.Tx) error {
		recordToken(tx, "replace", old)
		return nil
	})
}

// dropOwnedBy deletes the tokens of a user or a service that is gone, so that a later one of that name does not inherit them.
func (t *Tokens) dropOwnedBy(gone func(contract.Caller) bool) error {
	var hashes []string
	for hash, stored := range t.ledger.Tokens.All() {
		if gone(describeToken(hash, stored).Caller) {
			hashes = append(hashes, hash)
		}
	}
	return cmp.Or(t.ledger.UpdateEach(len(hashes), func(i int, tx *ledger.Tx) error {
		t.ledger.Tokens.Delete(tx, hashes[i])
		return nil
	})...)
}
