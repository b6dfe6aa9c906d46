package testnet

import (
	"bytes"
	"flag"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/troth-node/troth/node/contract"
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

func TestNodesBehindAFirewallAreRelayed(t *testing.T) {
	if _, err := Up(t.Context(), Options{Domains: Names(2), Firewalled: 2}); err == nil {
		t.Error("a testnet has started in which no one can invite")
	}
	net, err := Up(t.Context(), Options{Domains: Names(3), Firewalled: 2, Log: io.Discard})
	if err != nil {
		t.Fatal(err)
	}
	defer net.Close()
	if err := await(t.Context(), func() bool {
		_, err := net.Nodes[1].Examine(t.Context(), contract.None{})
		reach := net.Nodes[1].Status().Reach
		return err == nil && reach.Dialable == "no" && slices.Equal(reach.Relayed, []string{"node3"})
	}); err != nil {
		t.Errorf("%v: %+v", err, net.Nodes[1].Status().Reach)
	}
}
