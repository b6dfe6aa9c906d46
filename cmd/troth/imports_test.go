package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
)

const module = "github.com/troth-node/troth/"

// layers are the top folders. Each may import those after it.
var layers = []string{"docs", "cmd", "testnet", "node", "ledger", "config", "protocol"}

const partsFolder = "node/internal/"

// parts are the packages in partsFolder. Each may import those after it, and of the rest of node only contract and mesh.
var parts = []string{
	"testkit", "doctor", "journal", "reload", "notify", "apicert", "recovery", "retraction", "probes", "meter", "ingest", "ratings", "access", "signin",
	"directory", "standing", "policy", "oidc", "gridcert", "reputation", "outbox", "federation", "archive", "nodedir", "ratelimit", "clock", "pace", "tally",
	"share", "descriptors", "paging",
}

// libraries are the packages in partsFolder that hold none of a node's state, so that any package below node may import them.
var libraries = []string{"pace", "descriptors", "paging"}

// forbiddenInNode is forbidden for the imports between node and its parts.
func forbiddenInNode(folder, imported string) string {
	part, isPart := strings.CutPrefix(folder, partsFolder)
	other, ofPart := strings.CutPrefix(imported, partsFolder)
	switch {
	case isPart && !slices.Contains(parts, part):
		return "it is not in the list of parts"
	case isPart && ofPart && slices.Index(parts, other) < slices.Index(parts, part):
		return "a part imports only those below it"
	case isPart && !ofPart && imported != "node/contract" && imported != "node/mesh":
		return "a part knows nothing of the node that it is in"
	case !isPart && ofPart && (other == "testkit" || folder != "node" && !slices.Contains(libraries, other)):
		return "the parts are reached through the package node"
	}
	return ""
}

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
	if own, ok := strings.CutPrefix(imported, module); ok && strings.HasPrefix(own, "node") && strings.HasPrefix(folder, "node") {
		return forbiddenInNode(folder, own)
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

// sourceFiles parses the files, tests aside, whose paths begin with one of some prefixes.
func sourceFiles(t *testing.T, prefixes ...string) map[string]*ast.File {
	files := map[string]*ast.File{}
	e2e.Check(t, fs.WalkDir(os.DirFS("../.."), ".", func(name string, _ fs.DirEntry, err error) error {
		wanted := slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
		if err == nil && wanted && strings.HasSuffix(name, ".go") && !strings.HasSuffix(name, "_test.go") && name[0] != '.' {
			files[name], err = parser.ParseFile(token.NewFileSet(), "../../"+name, nil, 0)
		}
		return err
	}))
	if len(files) == 0 {
		t.Fatal("no file was found")
	}
	return files
}

func TestImportsPointDown(t *testing.T) {
	for name, file := range sourceFiles(t, "") {
		for _, spec := range file.Imports {
			if why := forbidden(path.Dir(name), strings.Trim(spec.Path.Value, `"`)); why != "" {
				t.Errorf("%s imports %s: %s", name, spec.Path.Value, why)
			}
		}
	}
	for folder, imported := range map[string]string{
		"ledger": module + "node", "node": "github.com/dgraph-io/badger/v4", "node/api": module + partsFolder + "access",
		partsFolder + "directory": module + partsFolder + "access", partsFolder + "access": module + "node",
	} {
		if forbidden(folder, imported) == "" {
			t.Errorf("%s may import %s", folder, imported)
		}
	}
}
