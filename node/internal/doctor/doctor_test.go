package doctor_test

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/doctor"
	"github.com/troth-node/troth/node/internal/testkit"
)

// folders returns the folder of a node with one entry as a clean stop leaves it, and as a crash does.
func folders(t *testing.T) (stopped, crashed config.Dir) {
	base := testkit.NewBase(t, "a")
	testkit.Check(t, base.Ledger.Update(func(tx *ledger.Tx) error {
		tx.Record(ledger.Entry{Time: time.Now(), Kind: ledger.KindAdmin})
		return nil
	}))
	crashed = config.Dir(t.TempDir())
	testkit.Check(t, os.CopyFS(string(crashed), os.DirFS(string(base.Folder.Dir))), base.Ledger.Close())
	return base.Folder.Dir, crashed
}

func findings(dir config.Dir, check string) []contract.Finding {
	return slices.DeleteFunc(doctor.Stopped(dir, nil).Findings, func(f contract.Finding) bool { return f.Check != check })
}

func TestAStoppedNodeIsCheckedWithoutAWrite(t *testing.T) {
	stopped, crashed := folders(t)
	for _, dir := range []config.Dir{stopped, crashed} {
		for _, stray := range []string{"00099.vlog", "000098.vlog", "000097.sst"} {
			testkit.Check(t, os.WriteFile(dir.Resolve("ledger/db/"+stray), nil, 0o600))
		}
		before := testkit.Files(t, string(dir))
		if got := findings(dir, "ledger"); len(got) != 1 || got[0].Level != contract.Passed || !strings.Contains(got[0].Detail, "the 1 entries") {
			t.Errorf("got %+v", got)
		}
		if after := testkit.Files(t, string(dir)); !maps.Equal(before, after) {
			t.Errorf("the folder went from %v to %v", before, after)
		}
	}
}

func TestARestoreIsAdvisedOnlyWhereDataIsMissing(t *testing.T) {
	for pattern, remedy := range map[string]string{
		"db/copy.vlog": "fix this error", "db/7.mem": "fix this error", "db/KEYREGISTRY": "delete that file", "head": "echo new >",
		"db/*.sst": "troth restore",
	} {
		dir, _ := folders(t)
		path := dir.Resolve("ledger/" + pattern)
		if matches := testkit.Must(filepath.Glob(path)); len(matches) > 0 {
			path = matches[0]
		}
		testkit.Check(t, os.WriteFile(path, []byte(strings.Repeat("junk", 10)), 0o600))
		got := findings(dir, "ledger")[0]
		if got.Level != contract.Failed || !strings.Contains(got.Detail, path) || !strings.Contains(got.Remedy, remedy) ||
			strings.Contains(got.Detail+got.Remedy, "restore ") != (remedy == "troth restore") {
			t.Errorf("%s: got %+v", pattern, got)
		}
		switch remedy {
		case "troth restore":
			continue
		case "echo new >":
			testkit.Check(t, os.WriteFile(path, []byte("new\n"), 0o600))
		default:
			testkit.Check(t, os.Remove(path))
		}
		if got := findings(dir, "ledger")[0]; got.Level != contract.Passed {
			t.Errorf("%s: after the remedy, got %+v", pattern, got)
		}
	}
}

func TestFilesOfAnotherOwnerAreReported(t *testing.T) {
	dir, _ := folders(t)
	testkit.Need(t, "chown", "-R", "54321", string(dir))
	if got := findings(dir, "owner"); len(got) != 1 || got[0].Level != contract.Passed {
		t.Errorf("got %+v", got)
	}
	manifest := dir.Resolve("ledger/db/MANIFEST")
	testkit.Check(t, os.Chown(manifest, 0, 0), os.Chown(dir.Path(config.PolicyFile), 0, 0), os.Chmod(dir.Path(config.PolicyFile), 0o644))
	got := findings(dir, "owner")
	if len(got) != 2 || got[0].Level != contract.Warned || got[1].Level != contract.Failed ||
		!strings.Contains(got[1].Detail, manifest) || !strings.Contains(got[1].Remedy, "chown -R 54321") {
		t.Errorf("got %+v", got)
	}
}
