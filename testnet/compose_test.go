package testnet

import (
	"bytes"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite "+composeFile)

func TestTheCommittedFilesAreTheGenerators(t *testing.T) {
	// The test's own binary is not static where cgo is on, so this also builds one from the source.
	c := Compose{Dir: t.TempDir(), Nodes: 5, Port: FirstPort}
	if err := c.Write(t.Context(), ""); err != nil || !isStatic(filepath.Join(c.Dir, "troth")) {
		t.Fatalf("no static binary was written (error %v)", err)
	}
	for _, name := range []string{composeFile, "Dockerfile", ".dockerignore"} {
		written, err := os.ReadFile(filepath.Join(c.Dir, name))
		if *update && err == nil {
			err = os.WriteFile(name, written, 0o644)
		}
		if committed, _ := os.ReadFile(name); err != nil || !bytes.Equal(written, committed) {
			t.Errorf("%s is out of date (error %v): run go test ./testnet -update", name, err)
		}
	}
	if err := c.Write(t.Context(), "Dockerfile"); err == nil || !strings.Contains(err.Error(), "not a static Linux binary") {
		t.Errorf("a text file was taken as the binary: %v", err)
	}
}
