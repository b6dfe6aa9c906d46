// Package doctor checks a node's health, and suggests a remedy for each fault that it finds. It does the work
// of "troth doctor", and never changes anything.
//
// [Stopped] checks what can be learned from a node's folder alone: the settings, the policy, the keys, the
// files' permissions and the ledger. [Running] also checks the clock and the connections to the members.
package doctor

import (
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/federation"
	"github.com/troth-node/troth/node/internal/reload"
)

// Stopped checks the folder of a node that is not running.
func Stopped(dir config.Dir, overrides []config.Value) contract.Findings {
	var e examination
	cfg, valid := e.files(dir, overrides)
	e.signIn(dir, cfg, clock.Machine{}.Now())
	if valid && dir.Has(config.LedgerDir) {
		opts := ledger.Options{Params: cfg.Trust, Log: slog.New(slog.DiscardHandler)}
		if err := ledger.Inspect(dir.Path(config.LedgerDir), opts, e.ledger); err != nil {
			e.ledgerFault(err)
		}
	}
	e.add(contract.Warned, "node", fmt.Sprintf(`start it with "troth run --dir %s"`, dir), "the node is not running, so its clock and its links to the members were not checked")
	return e.Findings
}

// Node holds what Running needs to know about a running node.
type Node struct {
	Domain    string
	Dir       config.Dir
	Overrides []config.Value
	Ledger    *ledger.Ledger
	// ClockAlerts holds the alerts about a clock jump.
	ClockAlerts []contract.Alert
	// Alerts holds all the open alerts. Running repeats the alerts that concern how other domains see this
	// domain.
	Alerts  []contract.Alert
	Members []federation.MemberClock
	Reach   contract.Reach
	Files   reload.Difference
	Now     time.Time
}

// Running checks a running node.
func Running(n Node) contract.Findings {
	var e examination
	if cfg, valid := e.files(n.Dir, n.Overrides); valid {
		e.inForce(n.Files)
		e.signIn(n.Dir, cfg, n.Now)
	}
	e.ledger(n.Ledger)
	e.peers(n.Members, n.ClockAlerts)
	if len(n.Members) > 0 {
		e.dialable(n.Reach, n.Members)
	}
	for _, a := range n.Alerts {
		switch {
		case a.Kind == "distrusted":
			e.add(contract.Warned, a.Kind, "see docs/runbook.md#we-are-distrusted", "%s", a.Message)
		case a.Kind == "clone" && a.Domain == n.Domain:
			e.add(contract.Warned, a.Kind, "stop the copy, or see docs/keys.md#lost-and-stolen-keys", "%s", a.Message)
		}
	}
	return e.Findings
}

// examination collects findings.
type examination struct{ contract.Findings }

func (e *examination) add(level contract.Level, check, remedy, format string, args ...any) {
	e.Findings.Findings = append(e.Findings.Findings, contract.Finding{Check: check, Level: level, Detail: fmt.Sprintf(format, args...), Remedy: remedy})
}

// expect adds a failed finding with the remedy if err is not nil, and otherwise a passed finding with the
// formatted text. It reports whether the check passed.
func (e *examination) expect(check string, err error, remedy, format string, args ...any) bool {
	if err != nil {
		e.add(contract.Failed, check, remedy, "%v", err)
	} else {
		e.add(contract.Passed, check, "", format, args...)
	}
	return err == nil
}

// ledger checks that the database is intact, and that its disk has room.
func (e *examination) ledger(l *ledger.Ledger) {
	snapshot := l.Snapshot()
	defer snapshot.Close()
	if entries, err := snapshot.Verify(); err != nil {
		e.ledgerFault(err)
	} else {
		e.add(contract.Passed, "ledger", "", "the database is intact: all checksums match, and its tables agree with the %d entries of its journal", entries)
	}
	space, level, remedy := l.Space(), contract.Passed, ""
	if space.Free-space.Reserve < min(3*space.Reserve, 1<<30) {
		level, remedy = contract.Warned, "delete other files on that disk, enlarge it, or stop the node and move its folder to a larger one"
	}
	if space.Full() {
		level = contract.Failed
	}
	e.add(level, "disk", remedy, "%d MiB are free; the node stops writing below %d MiB", space.Free>>20, space.Reserve>>20)
}

func (e *examination) ledgerFault(err error) {
	if d, ok := errors.AsType[ledger.Damage](err); ok {
		e.add(contract.Failed, "ledger", d.Remedy, "%v: %s", ledger.ErrDamaged, d.What)
	} else {
		e.add(contract.Failed, "ledger", "fix this error, then run \"troth doctor\" again", "%v", err)
	}
}
