package nodedir

import (
	"errors"
	"io"
	"os"
	"path/filepath"

	"github.com/troth-node/troth/config/scratch"
)

// draftKind names the temporary files of this package.
const draftKind = "draft"

// createFile makes a file of mode 0600, whole or not at all, and fails if it exists.
func createFile(path, data string) error { return placeFile(path, os.Link, writing(data)) }

// replaceFile is createFile for a file that may exist.
func replaceFile(path, data string) error { return placeFile(path, os.Rename, writing(data)) }

func writing(data string) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := io.WriteString(w, data)
		return err
	}
}

// placeFile writes a temporary file in the same folder as path, syncs it, and calls place to give it its final
// name.
func placeFile(path string, place func(from, to string) error, fill func(io.Writer) error) error {
	draft, err := scratch.File(filepath.Dir(path), draftKind)
	if err != nil {
		return err
	}
	defer draft.Close()
	defer os.Remove(draft.Name())
	if err := errors.Join(fill(draft), draft.Sync()); err != nil {
		return err
	}
	if err := place(draft.Name(), path); err != nil {
		return err
	}
	return syncDir(filepath.Dir(path))
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
