package main

import (
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
)

func TestMain(m *testing.M) { e2e.Main(m) }

// TestScripts runs testdata/script against the built binary. [e2e.ScriptParams] lists the commands that a script can use.
func TestScripts(t *testing.T) { testscript.Run(t, e2e.ScriptParams("testdata/script")) }
