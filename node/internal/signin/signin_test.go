package signin_test

import (
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/directory"
	"github.com/troth-node/troth/node/internal/signin"
	"github.com/troth-node/troth/node/internal/testkit"
)

type site struct {
	*testkit.Site
	Tokens *signin.Tokens
}

func open(t *testing.T) site {
	s := testkit.NewSite(t)
	tokens := testkit.Must(signin.Open(signin.Config{
		Settings: s.Settings, Folder: s.Folder, Ledger: s.Ledger, Clock: s.Clock, Log: testkit.Quiet, Rulebook: s.Rulebook, Users: s.Users,
	}))
	s.DropOrphanedTokens = tokens.DropOrphans
	return site{s, tokens}
}

func TestATokenBelongsToItsUserWhateverTheClockDoes(t *testing.T) {
	for _, leap := range []time.Duration{testkit.Year, -testkit.Year} {
		d := open(t)
		add := func() ledger.User {
			testkit.Must(d.Users.Add(ledger.Actor{}, contract.NewUser{Name: "ann", Role: "member"}))
			u, _ := d.Users.Record("ann")
			return u
		}
		first := add()
		d.Machine.Leap(leap)
		token := testkit.Must(d.Tokens.Create(ledger.Actor{}, contract.NewToken{Caller: contract.Caller{Kind: contract.UserCaller, Name: "ann"}}))
		testkit.Must(d.Tokens.SignIn(token.Token, nil, false))
		d.Machine.Leap(leap)
		testkit.Must(d.Users.Change(ledger.Actor{}, contract.UserChange{Name: "ann", Action: contract.Remove}))
		if second := add(); directory.SameUser(second, first.Added, token.Created.UnixNano()) {
			t.Errorf("after a leap of %s, a namesake passes for the first user", leap)
		}
		if _, err := d.Tokens.SignIn(token.Token, nil, false); err == nil {
			t.Errorf("after a leap of %s, a namesake has the token", leap)
		}
	}
}

func TestAServiceThatComesBackHasNoTokens(t *testing.T) {
	d := open(t)
	starter := d.Policy.Describe().Text
	token := testkit.Must(d.Tokens.Create(ledger.Actor{}, contract.NewToken{Caller: contract.Caller{Kind: contract.ServiceCaller, Name: "gpu"}})).Token
	testkit.Must(d.Policy.Apply(ledger.Actor{}, contract.PolicyChange{Text: strings.ReplaceAll(starter, "gpu", "tpu")}))
	testkit.Must(d.Policy.Apply(ledger.Actor{}, contract.PolicyChange{Text: starter}))
	if _, err := d.Tokens.SignIn(token, nil, false); contract.CodeOf(err) != contract.Unauthenticated {
		t.Errorf("got %v", err)
	}
}

func TestATokenExpiresByEitherTime(t *testing.T) {
	for name, move := range map[string]func(*testkit.Clock){
		"time passes":           func(c *testkit.Clock) { c.Pass(2 * time.Hour) },
		"the clock jumps ahead": func(c *testkit.Clock) { c.Leap(testkit.Year) },
		"the clock is set back": func(c *testkit.Clock) { c.Leap(-testkit.Year); c.Pass(2 * time.Hour) },
	} {
		d := open(t)
		token := testkit.Must(d.Tokens.Create(ledger.Actor{}, contract.NewToken{Caller: contract.Caller{Kind: contract.ReaderCaller, Name: "audit"}, TTL: "1h"})).Token
		testkit.Must(d.Tokens.SignIn(token, nil, false))
		move(d.Machine)
		if _, err := d.Tokens.SignIn(token, nil, false); err == nil || !strings.Contains(err.Error(), "expired") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
