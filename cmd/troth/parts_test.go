package main

import (
	"go/ast"
	"path"
	"slices"
	"strings"
	"testing"
)

// owners names the part of a node that may touch each of the ledger's tables.
var owners = map[string]string{
	"NextFiles": "nodedir", "Documents": "archive", "Membership": "federation", "Invitations": "federation", "Former": "federation",
	"Partners": "reputation", "Credibility": "reputation", "History": "reputation", "Memory": "reputation", "Ages": "reputation",
	"Grants": "access", "Renewable": "access", "RetiredKeys": "access",
	"Users": "standing", "UserWindows": "standing", "Services": "standing", "ServiceWindows": "standing", "Guests": "standing",
	"Aliases": "directory", "Visitors": "directory", "Suspensions": "directory", "OpenAlerts": "journal", "Tokens": "signin",
	"Pins": "reputation", "Warnings": "federation", "Unheeded": "outbox", "Undelivered": "outbox", "Missed": "recovery", "Resends": "recovery", "Retractions": "retraction",
	"Notifications": "notify", "NotificationQueue": "notify", "Announced": "notify",
	"Counters": "meter", "Metered": "meter", "LogCursors": "meter", "Downtimes": "probes",
}

// selectors yields each x.y in a node of the syntax, with the last name in x.
func selectors(n ast.Node, visit func(x, y string)) {
	ast.Inspect(n, func(n ast.Node) bool {
		if s, ok := n.(*ast.SelectorExpr); ok {
			switch x := s.X.(type) {
			case *ast.Ident:
				visit(x.Name, s.Sel.Name)
			case *ast.SelectorExpr:
				visit(x.Sel.Name, s.Sel.Name)
			}
		}
		return true
	})
}

func TestEachTableHasOneOwner(t *testing.T) {
	touched := map[string]bool{}
	for name, file := range sourceFiles(t, "node/") {
		ast.Inspect(file, func(n ast.Node) bool {
			// A table is reached through a field that holds the ledger, which tells it from a type of the package ledger.
			if s, ok := n.(*ast.SelectorExpr); ok && owners[s.Sel.Name] != "" {
				if field, ok := s.X.(*ast.SelectorExpr); ok && strings.EqualFold(field.Sel.Name, "ledger") {
					touched[s.Sel.Name] = true
					if path.Dir(name) != partsFolder+owners[s.Sel.Name] {
						t.Errorf("%s touches the table %s, which belongs to %s", name, s.Sel.Name, owners[s.Sel.Name])
					}
				}
			}
			return true
		})
	}
	if len(touched) != len(owners) {
		t.Errorf("only %v were seen to be touched", touched)
	}
}

// readsMachineTime lists the files that may. All but the two clocks only measure waits, rates and deadlines.
var readsMachineTime = []string{
	"node/internal/clock/clock.go", "ledger/clock.go", "node/internal/pace/elapsed.go",
	"node/mesh/gossip.go", "node/mesh/links.go", "node/mesh/request.go", "node/mesh/relay.go", "ledger/head.go",
}

func TestDatesComeFromTheClockThatIsHandedIn(t *testing.T) {
	reading := map[string]bool{}
	for name, file := range sourceFiles(t, "node/", "ledger/", "protocol/") {
		selectors(file, func(x, y string) {
			if x == "time" && (y == "Now" || y == "Since" || y == "Until") {
				reading[name] = true
				if !slices.Contains(readsMachineTime, name) {
					t.Errorf("%s calls time.%s", name, y)
				}
			}
		})
	}
	if len(reading) != len(readsMachineTime) {
		t.Errorf("only %v read the machine's time", reading)
	}
}

func TestNoInternalTypeShowsThroughTheNode(t *testing.T) {
	checked := 0
	for name, file := range sourceFiles(t, "node/") {
		if path.Dir(name) != "node" {
			continue
		}
		ast.FileExports(file)
		ast.Inspect(file, func(n ast.Node) bool {
			switch n.(type) {
			case *ast.FuncType, *ast.TypeSpec:
				checked++
				selectors(n, func(x, y string) {
					if slices.Contains(parts, x) {
						t.Errorf("%s exports %s.%s", name, x, y)
					}
				})
			}
			_, isBody := n.(*ast.BlockStmt)
			return !isBody
		})
	}
	if checked < 50 {
		t.Errorf("only %d declarations were checked", checked)
	}
}
