package main

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/troth-node/troth/"

// layers are the top folders. Each may import those after it.
var layers = []string{"docs", "cmd", "testnet", "node", "ledger", "config", "protocol"}

// confined names the only folder that may import each of some libraries.
var confined = map[string]string{
	"github.com/dgraph-io/":                    "ledger",
	"github.com/libp2p/go-libp2p-pubsub":       "node/mesh",
	"github.com/libp2p/go-libp2p/p2p/":         "node/mesh",
	"github.com/libp2p/go-libp2p/core/host":    "node/mesh",
	"github.com/libp2p/go-libp2p/core/network": "node/mesh",
}

// forbidden returns why a folder may not import a package, or "".
func forbidden(folder, imported string) string {
	layer := func(dir string) int { return slices.Index(layers, strings.Split(dir, "/")[0]) }
	if own, ok := strings.CutPrefix(imported, module); layer(folder) < 0 || ok && layer(own) < layer(folder) {
		return "imports point down docs/architecture.md only"
	}
	for prefix, only := range confined {
		if strings.HasPrefix(imported, prefix) && folder != only {
			return "that is for " + only + " alone"
		}
	}
	if strings.HasPrefix(folder, "protocol") && slices.Contains([]string{"os", "net", "net/http", "context", "log/slog"}, imported) {
		return "the protocol does no I/O"
	}
	return ""
}

func TestImportsPointDown(t *testing.T) {
	root, checked := os.DirFS("../.."), 0
	check(t, fs.WalkDir(root, ".", func(name string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go") || name[0] == '.' {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), "../../"+name, nil, parser.ImportsOnly)
		for _, spec := range file.Imports {
			if why := forbidden(path.Dir(name), strings.Trim(spec.Path.Value, `"`)); why != "" {
				t.Errorf("%s imports %s: %s", name, spec.Path.Value, why)
			}
			checked++
		}
		return err
	}))
	if checked == 0 || forbidden("ledger", module+"node") == "" || forbidden("node", "github.com/dgraph-io/badger/v4") == "" {
		t.Error("the check cannot fail")
	}
}
