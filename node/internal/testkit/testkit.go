// Package testkit holds what the tests of the node and its parts share.
package testkit

import (
	"errors"
	"log/slog"
	"testing"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/contract"
)

// Quiet is a log that drops everything.
var Quiet = slog.New(slog.DiscardHandler)

// Operator is the caller who may do anything.
var Operator = contract.Caller{Kind: contract.AdminCaller}

// Check ends a test at any error.
func Check(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// Must returns a value, and panics at an error.
func Must[V any](v V, err error) V {
	if err != nil {
		panic(err)
	}
	return v
}

// Eventually waits for up to a minute until a condition holds.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	Within(t, time.Minute, what, holds)
}

// Within is Eventually with another limit.
func Within(t testing.TB, limit time.Duration, what string, holds func() bool) {
	t.Helper()
	deadline, tick := time.After(limit), time.NewTicker(10*time.Millisecond)
	defer tick.Stop()
	for !holds() {
		select {
		case <-deadline:
			t.Fatal("gave up waiting until " + what)
		case <-tick.C:
		}
	}
}

// Values returns settings, each as KEY=VALUE, after those with which a node listens on loopback and publishes quickly.
func Values(settings ...string) []config.Value {
	return Must(config.FromFlags(append([]string{"mesh.listen=/ip4/127.0.0.1/tcp/0", "mesh.coalesce=500ms"}, settings...)))
}

// Long skips a slow test under -short.
func Long(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("this test is slow, and runs without -short")
	}
}
