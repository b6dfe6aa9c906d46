package scratch

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

func TestOnlyWhatNobodyHoldsIsSwept(t *testing.T) {
	folder, elsewhere := t.TempDir(), t.TempDir()
	held, remove, errHeld := Dir(folder, "work")
	abandoned, errAbandoned := File(folder, "work")
	other, errOther := File(folder, "other")
	link := filepath.Join(folder, prefixOf("work")+"1")
	neighbours := filepath.Join(folder, prefixOf("work")+"2-1") // of a machine whose name begins like this one's
	if err := errors.Join(os.WriteFile(neighbours, nil, 0o600), errHeld, errAbandoned, errOther, abandoned.Close(), other.Close(), os.Symlink(elsewhere, link)); err != nil {
		t.Fatal(err)
	}
	next, err := File(folder, "work")
	if err != nil {
		t.Fatal(err)
	}
	defer next.Close()
	for path, want := range map[string]bool{held: true, neighbours: true, other.Name(): true, link: true, elsewhere: true, abandoned.Name(): false} {
		if _, err := os.Lstat(path); (err == nil) != want {
			t.Errorf("%s: %v", path, err)
		}
	}
	remove()
	if _, err := os.Lstat(held); err == nil {
		t.Error("the folder is still there")
	}
}
