package nodedir_test

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/internal/nodedir"
	"github.com/troth-node/troth/node/internal/testkit"
)

func policyOf(f *nodedir.Folder) string {
	return string(testkit.Must(os.ReadFile(f.Path(config.PolicyFile))))
}

func newPolicy(text string, outcome error) nodedir.Change {
	return nodedir.Change{Files: map[config.File]string{config.PolicyFile: text}, Record: func(tx *ledger.Tx) error {
		tx.Record(ledger.Entry{Time: time.Now(), Kind: ledger.KindAdmin})
		return outcome
	}}
}

func TestAFileChangesOnlyIfTheLedgerDoes(t *testing.T) {
	f, refused := testkit.NewBase(t, "a").Folder, errors.New("refused")
	testkit.Check(t, f.Update(newPolicy("first", nil)))
	testkit.Check(t, os.Chmod(f.Path(config.PolicyFile), 0o644))
	before := testkit.Files(t, string(f.Dir))[string(config.PolicyFile)]
	err := f.Update(newPolicy("second", refused))
	if after := testkit.Files(t, string(f.Dir))[string(config.PolicyFile)]; !errors.Is(err, refused) || policyOf(f) != "first" || after != before || f.Has(nodedir.Next(config.PolicyFile)) {
		t.Errorf("the file holds %q (error %v)", policyOf(f), err)
	}
}

func TestTheLedgerChangesOnlyIfTheFileCan(t *testing.T) {
	base := testkit.NewBase(t, "a")
	path, mounted := base.Folder.Path(config.PolicyFile), filepath.Join(t.TempDir(), "policy.yaml")
	testkit.Check(t, os.WriteFile(mounted, []byte("mounted"), 0o600))
	testkit.Need(t, "mount", "--bind", mounted, path)
	defer testkit.Need(t, "umount", path)
	if err := base.Folder.Update(newPolicy("next", nil)); err == nil || base.Ledger.Recorded()["admin"] > 0 {
		t.Errorf("the log has %v (error %v)", base.Ledger.Recorded(), err)
	}
}

func TestAfterACrashOnlyACommittedTextTakesItsPlace(t *testing.T) {
	base := testkit.NewBase(t, "a")
	f := base.Folder
	testkit.Check(t, f.Update(newPolicy("committed", nil)))
	for waiting, want := range map[string]string{"committed": "committed", "never committed": "old"} {
		testkit.Check(t, os.WriteFile(f.Path(config.PolicyFile), []byte("old"), 0o600), os.WriteFile(f.Path(nodedir.Next(config.PolicyFile)), []byte(waiting), 0o600))
		if got := policyOf(testkit.Must(nodedir.Open(f.Dir, base.Ledger, testkit.Quiet))); got != want {
			t.Errorf("with %q waiting, the file holds %q", waiting, got)
		}
	}
}
