package policy_test

import (
	"os"
	"strings"
	"testing"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
)

func TestAPolicyThatDropsARoleInUseIsRefused(t *testing.T) {
	s := testkit.NewSite(t)
	s.Enrol("ann")
	before := s.Rulebook.Rules()
	_, err := s.Policy.Apply(ledger.Actor{}, contract.PolicyChange{Text: "roles: [{name: anyone, trust: [0, 1]}]"})
	if contract.CodeOf(err) != contract.Conflict || !strings.Contains(err.Error(), `member is missing but still in use, by "ann"`) || s.Rulebook.Rules() != before {
		t.Errorf("got %v", err)
	}
}

func TestADryRunNamesTheUsersWhomThePolicyThenMoves(t *testing.T) {
	s := testkit.NewSite(t)
	s.Enrol("ann", "bob")
	s.Rate(t, "bob", "gpu", 1)
	starter := s.Policy.Describe().Text
	change := contract.PolicyChange{DryRun: true, Text: strings.NewReplacer("[0.5, 0.9]", "[0.75, 0.9]", "[0, 0.5]", "[0, 0.75]").Replace(starter)}
	for _, want := range []struct{ text, role string }{{starter, "member"}, {change.Text, "restricted"}} {
		effect := testkit.Must(s.Policy.Apply(ledger.Actor{}, change))
		if len(effect.Users) != 1 || effect.Users[0].Name != "ann" || effect.Users[0].NewRole != "restricted" || effect.Applied == change.DryRun {
			t.Errorf("the effect is %+v", effect)
		}
		if file := string(testkit.Must(os.ReadFile(s.Folder.Path(config.PolicyFile)))); file != want.text || s.User("ann").Role != want.role {
			t.Errorf("ann is %+v, and the file holds\n%s", s.User("ann"), file)
		}
		change.DryRun = false
	}
}

func TestAnUnknownFieldInAConditionIsRefusedByApplyAndIsAWarningOnReload(t *testing.T) {
	s := testkit.NewSite(t)
	text := strings.Replace(s.Policy.Describe().Text, "actions: [submit]", "actions: [submit], when: user.trsut > 0.5", 1)
	if _, err := s.Policy.Apply(ledger.Actor{}, contract.PolicyChange{Text: text}); contract.CodeOf(err) != contract.Invalid || !strings.Contains(err.Error(), "user.trsut") {
		t.Errorf("applying it gave %v", err)
	}
	effect, err := s.Policy.Reload(ledger.Actor{}, text, true, func(*ledger.Tx) {})
	if err != nil || !effect.Applied || !strings.Contains(strings.Join(effect.Warnings, "\n"), "user.trsut") {
		t.Errorf("reloading it gave %+v and %v", effect, err)
	}
}
