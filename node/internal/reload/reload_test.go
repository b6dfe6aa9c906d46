package reload_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/notify"
	"github.com/troth-node/troth/node/internal/reload"
	"github.com/troth-node/troth/node/internal/testkit"
)

type site struct {
	*reload.Reloader
	*testkit.Site
	applied []config.Config
}

func newSite(t *testing.T) *site {
	s := &site{Site: testkit.NewSite(t, "grants.ttl=10m", "trust.threshold=40", "enforce=true")}
	s.Reloader = reload.New(reload.Config{
		Dir: s.Folder.Dir, Settings: s.Site.Settings, Ledger: s.Ledger, Clock: s.Clock, Rulebook: s.Rulebook, Policy: s.Policy,
		Apply: func(settings config.Config, _ *notify.Target) { s.applied = append(s.applied, settings) },
	})
	return s
}

// edit replaces some texts in a file, given as pairs of the old and the new.
func (s *site) edit(t *testing.T, file config.File, pairs ...string) {
	path := s.Folder.Path(file)
	testkit.Check(t, os.WriteFile(path, []byte(strings.NewReplacer(pairs...).Replace(string(testkit.Must(os.ReadFile(path))))), 0o600))
}

func TestAReloadAppliesWhatCanChangeAndNamesWhatNeedsARestart(t *testing.T) {
	s := newSite(t)
	s.edit(t, config.ConfigFile, "10m", "20m", "threshold: 40", "threshold: 30", "enforce: true", "enforce: false")
	got := testkit.Must(s.Reload(ledger.Actor{}))
	if slices.Sort(got.Applied); fmt.Sprint(got.Applied, got.NeedRestart) != "[enforce grants.ttl] [trust.threshold]" {
		t.Errorf("got %+v", got)
	}
	if now := s.Settings(); now.Grants.TTL != 20*time.Minute || now.Trust.Threshold != 40 || len(s.applied) != 1 || s.Rulebook.Rules().Enforced {
		t.Errorf("the settings in force are %+v", now)
	}
	if left := s.Compare(); len(left.Live) > 0 || len(left.Fixed) != 1 {
		t.Errorf("the files still differ in %+v", left)
	}
}

func TestAFaultyPolicyKeepsTheNewSettingsOutToo(t *testing.T) {
	s := newSite(t)
	rules, last := s.Rulebook.Rules(), s.Ledger.Last()
	s.edit(t, config.ConfigFile, "10m", "20m")
	s.edit(t, config.PolicyFile, "roles:", "rolls:")
	if _, err := s.Reload(ledger.Actor{}); contract.CodeOf(err) != contract.Invalid {
		t.Errorf("got %v", err)
	}
	if s.Settings().Grants.TTL != 10*time.Minute || len(s.applied) > 0 || s.Rulebook.Rules() != rules || s.Ledger.Last() != last || !s.Compare().Policy {
		t.Error("the failed reload has changed something")
	}
}
