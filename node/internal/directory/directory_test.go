package directory_test

import (
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/directory"
	"github.com/troth-node/troth/node/internal/testkit"
)

func open(t *testing.T) (*directory.Directory, testkit.Base) {
	base, nothing := testkit.NewBase(t, "a"), func() {}
	return testkit.Must(directory.Open(directory.Config{
		Settings: base.Settings, Folder: base.Folder, Ledger: base.Ledger, Clock: base.Clock, Log: testkit.Quiet,
		Params: base.Members().Params, Book: base.Members().Book, Grants: directory.GrantReviews{Soon: nothing, Now: nothing, Run: nothing},
	})), base
}

func TestATokenBelongsToItsUserWhateverTheClockDoes(t *testing.T) {
	for _, leap := range []time.Duration{testkit.Year, -testkit.Year} {
		d, base := open(t)
		add := func() ledger.User {
			testkit.Must(d.Users.Add(ledger.Actor{}, contract.NewUser{Name: "ann", Role: "member"}))
			u, _ := d.Users.Record("ann")
			return u
		}
		first := add()
		base.Machine.Leap(leap)
		token := testkit.Must(d.Tokens.Create(ledger.Actor{}, contract.NewToken{Caller: contract.Caller{Kind: contract.UserCaller, Name: "ann"}}))
		testkit.Must(d.Tokens.SignIn(token.Token, nil, false))
		base.Machine.Leap(leap)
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
	d, _ := open(t)
	starter := d.Policy.Describe().Text
	token := testkit.Must(d.Tokens.Create(ledger.Actor{}, contract.NewToken{Caller: contract.Caller{Kind: contract.ServiceCaller, Name: "gpu"}})).Token
	testkit.Must(d.Policy.Apply(ledger.Actor{}, contract.PolicyChange{Text: strings.ReplaceAll(starter, "gpu", "tpu")}))
	testkit.Must(d.Policy.Apply(ledger.Actor{}, contract.PolicyChange{Text: starter}))
	if _, err := d.Tokens.SignIn(token, nil, false); contract.CodeOf(err) != contract.Unauthenticated {
		t.Errorf("got %v", err)
	}
}
