package signin

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/directory"
	"github.com/troth-node/troth/node/internal/nodedir"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/protocol/record"
	"github.com/troth-node/troth/protocol/wire"
)

const (
	minTokenLength = 16
	maxTokens      = 1_000_000
	maxTokenTTL    = 3650 * 24 * time.Hour
	// operatorID names the token in admin.token.
	operatorID = "admin"
)

func hashOf(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return string(sum[:])
}

func describeToken(hash string, t ledger.Token) contract.Token {
	return contract.Token{Caller: contract.Caller{Kind: contract.CallerKind(t.Kind), Name: t.Name}, ID: hex.EncodeToString([]byte(hash[:8])), Created: t.Created, Expires: t.Expires}
}

// caller returns whose token this is. Only hashes are compared, so the time that this takes reveals nothing about a token.
func (t *Tokens) caller(token string) (contract.Caller, error) {
	hash := hashOf(token)
	if hash == *t.operator.Load() {
		return contract.Caller{Kind: contract.AdminCaller}, nil
	}
	stored, ok := t.cfg.Ledger.Tokens.Get(hash)
	switch {
	case !ok || t.orphaned(stored):
		return contract.Caller{}, contract.Unauthenticated.Errorf(`the request has no valid token: send the header "Authorization: Bearer TOKEN"`)
	case t.expired(stored):
		return contract.Caller{}, contract.Unauthenticated.Errorf("the token expired at %s: ask the operator for a new one", stored.Expires.Format(time.RFC3339))
	}
	return contract.Caller{Kind: contract.CallerKind(stored.Kind), Name: stored.Name, Until: stored.Expires}, nil
}

// expired checks both the machine's time and the steady time, so that setting the clock cannot make a token last longer.
func (t *Tokens) expired(token ledger.Token) bool {
	if token.Expires.IsZero() {
		return false
	}
	now := t.cfg.Clock.Read()
	return !now.Machine.Before(token.Expires) || !now.Steady.Before(token.Expires.Add(-token.Leap))
}

// orphaned reports whether the user or the service of a token is gone.
func (t *Tokens) orphaned(token ledger.Token) bool {
	switch contract.CallerKind(token.Kind) {
	case contract.UserCaller:
		u, exists := t.cfg.Users.Record(token.Name)
		return !exists || !directory.SameUser(u, token.Enrolled, token.Created.UnixNano())
	case contract.ServiceCaller:
		return t.cfg.Rulebook.Rules().Service(token.Name) == nil
	}
	return false
}

// Create makes a token.
func (t *Tokens) Create(by ledger.Actor, request contract.NewToken) (contract.Token, error) {
	owner, now := request.Caller, t.cfg.Clock.Read()
	if owner.Kind == contract.UserCaller {
		owner.Name = t.cfg.Users.Name(owner.Name)
	}
	secret := nodedir.NewToken()
	stored := ledger.Token{Kind: string(owner.Kind), Name: owner.Name, Created: now.Machine.UTC()}
	if request.TTL != "" {
		ttl, err := config.ParseDuration(request.TTL)
		if err != nil || ttl <= 0 || ttl > maxTokenTTL {
			return contract.Token{}, contract.Invalid.Errorf("the ttl must be a duration such as 12h or 90d, above 0s and at most %s, not %.40q", config.FormatDuration(maxTokenTTL), request.TTL)
		}
		stored.Expires, stored.Leap = stored.Created.Add(ttl), now.Leap()
	}
	made := describeToken(hashOf(secret), stored)
	if err := t.cfg.Rulebook.Update(func(tx *ledger.Tx, rules *policy.Rules) (err error) {
		if stored.Enrolled, err = t.checkOwner(tx, rules, owner); err != nil {
			return err
		}
		if t.cfg.Ledger.Tokens.Count(tx) >= maxTokens {
			return contract.Conflict.Errorf("there are %d tokens, which is the limit", maxTokens)
		}
		t.cfg.Ledger.Tokens.Put(tx, hashOf(secret), stored)
		if request.TTL != "" {
			tx.NeedFormat(ledger.RetractionFormat)
		}
		t.log(tx, by, "make", made)
		return nil
	}); err != nil {
		return contract.Token{}, err
	}
	made.Token = secret
	return made, nil
}

// checkOwner returns an error if the owner cannot have a token. For a user it returns User.Added, which ties the token to that user.
func (t *Tokens) checkOwner(tx *ledger.Tx, rules *policy.Rules, owner contract.Caller) (enrolled int64, err error) {
	switch owner.Kind {
	case contract.UserCaller:
		u, exists := t.cfg.Users.Read(tx, owner.Name)
		if !exists {
			return 0, directory.NoUser(owner.Name)
		}
		return u.Added, nil
	case contract.ServiceCaller:
		if rules.Service(owner.Name) == nil {
			return 0, contract.NotFound.Errorf("the policy has no service %.128q", owner.Name)
		}
		return 0, nil
	case contract.AdminCaller, contract.ReaderCaller, contract.SchedulerCaller, contract.MetricsCaller:
		return 0, contract.Invalid.Wrap(wire.CheckLabel("label", owner.Name))
	}
	return 0, contract.Invalid.Errorf("the kind must be admin, reader, scheduler, metrics, service or user")
}

func (t *Tokens) log(tx *ledger.Tx, by ledger.Actor, verb string, token contract.Token) {
	tx.Act(by)
	e := ledger.Entry{Time: t.cfg.Clock.Now(), Kind: ledger.KindAdmin, Reason: fmt.Sprintf("%s the token %s of the %s %q", verb, token.ID, token.Kind, token.Name)}
	if token.Kind == contract.UserCaller {
		e.User, e.Action = token.Name, record.ChangeToken
	}
	tx.Record(e)
}

func (t *Tokens) operatorToken() contract.Token {
	token := contract.Token{Caller: contract.Caller{Kind: contract.AdminCaller, Name: string(config.AdminToken)}, ID: operatorID}
	if info, err := os.Stat(t.cfg.Folder.Path(config.AdminToken)); err == nil {
		token.Created = info.ModTime().UTC()
	}
	return token
}

// List returns the tokens that work, the oldest first.
func (t *Tokens) List() contract.Tokens {
	list := []contract.Token{t.operatorToken()}
	for hash, stored := range t.cfg.Ledger.Tokens.All() {
		if !t.expired(stored) {
			list = append(list, describeToken(hash, stored))
		}
	}
	slices.SortFunc(list, func(a, b contract.Token) int { return cmp.Or(a.Created.Compare(b.Created), cmp.Compare(a.ID, b.ID)) })
	return contract.Tokens{Tokens: list}
}

// Revoke ends a token. The one in admin.token is replaced by a new one there.
func (t *Tokens) Revoke(by ledger.Actor, which contract.ByID) (contract.Token, error) {
	if which.ID == operatorID {
		return t.replaceOperator(by)
	}
	for hash, stored := range t.cfg.Ledger.Tokens.All() {
		if token := describeToken(hash, stored); token.ID == which.ID {
			return token, t.cfg.Ledger.Update(func(tx *ledger.Tx) error {
				tx.UseReserve()
				t.cfg.Ledger.Tokens.Delete(tx, hash)
				t.log(tx, by, "revoke", token)
				return nil
			})
		}
	}
	return contract.Token{}, contract.NotFound.Errorf(`no token has the id %.40q; "troth token list" shows the ids`, which.ID)
}

func (t *Tokens) replaceOperator(by ledger.Actor) (contract.Token, error) {
	old, secret := t.operatorToken(), nodedir.NewToken()
	return old, t.cfg.Folder.Update(nodedir.Change{
		Files: map[config.File]string{config.AdminToken: secret + "\n"}, UseReserve: true,
		Record: func(tx *ledger.Tx) error {
			t.log(tx, by, "replace", old)
			tx.OnCommit(func() { t.operator.Store(new(hashOf(secret))) })
			return nil
		},
	})
}

// DropOrphans deletes the tokens of the users and services that are gone, so that a later one of that name does not inherit them.
// It also deletes those that expired over a day ago, by either time.
func (t *Tokens) DropOrphans() error {
	var hashes []string
	before := t.cfg.Clock.Read().Earliest().Add(-24 * time.Hour)
	for hash, stored := range t.cfg.Ledger.Tokens.All() {
		if t.orphaned(stored) || !stored.Expires.IsZero() && stored.Expires.Before(before) {
			hashes = append(hashes, hash)
		}
	}
	return cmp.Or(t.cfg.Ledger.UpdateEach(len(hashes), func(i int, tx *ledger.Tx) error {
		tx.UseReserve()
		t.cfg.Ledger.Tokens.Delete(tx, hashes[i])
		return nil
	})...)
}

// SchedulerSince returns when the oldest scheduler's token was made, and false if there is none.
func (t *Tokens) SchedulerSince() (since time.Time, found bool) {
	for _, token := range t.cfg.Ledger.Tokens.All() {
		if token.Kind == string(contract.SchedulerCaller) && (!found || token.Created.Before(since)) {
			since, found = token.Created, true
		}
	}
	return since, found
}
