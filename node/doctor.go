package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/mesh"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

const restoreRemedy = `stop the node, move its folder aside, and run "troth restore FILE" with the latest backup`

// examination collects findings.
type examination struct{ contract.Findings }

func (e *examination) add(level contract.Level, check, remedy, format string, args ...any) {
	e.Findings.Findings = append(e.Findings.Findings, contract.Finding{Check: check, Level: level, Detail: fmt.Sprintf(format, args...), Remedy: remedy})
}

// expect adds a failure with its remedy, or else what was found in order.
func (e *examination) expect(check string, err error, remedy, format string, args ...any) bool {
	if err != nil {
		e.add(contract.Failed, check, remedy, "%v", err)
	} else {
		e.add(contract.Passed, check, "", format, args...)
	}
	return err == nil
}

// files checks what the node would read at its next start.
func (e *examination) files(dir config.Dir, overrides []config.Value) (config.Config, bool) {
	cfg, err := dir.Load(overrides)
	sound := e.expect("config", err, "correct that line", "%s is sound", dir.Path(config.ConfigFile))
	path := dir.Path(config.PolicyFile)
	text, err := config.ReadFile(path)
	if err == nil {
		_, err = config.ParsePolicy(path, text)
	}
	e.expect("policy", err, `correct it, and try it with "troth policy check"`, "%s is sound", path)
	_, badDomainKey := readDomainKey(dir.Path(config.DomainKey))
	_, badGrantKey := readGrantKey(dir)
	e.expect("keys", errors.Join(badDomainKey, badGrantKey), `take the file from a backup, or see "Lost and stolen keys" in docs/operations.md`, "both keys can be read")
	private := true
	for _, f := range []config.File{config.DomainKey, config.GrantKey, config.AdminToken} {
		if info, err := os.Stat(dir.Path(f)); err == nil && info.Mode().Perm()&0o077 != 0 {
			private = false
			e.add(contract.Failed, "permissions", "run chmod 600 "+dir.Path(f)+", and replace it if others may have read it", "%s has the mode %04o, so others can read it", f, info.Mode().Perm())
		}
	}
	if private {
		e.add(contract.Passed, "permissions", "", "only the owner can read the keys and the admin token")
	}
	return cfg, sound
}

func (e *examination) ledger(l *ledger.Ledger) {
	snapshot := l.Snapshot()
	defer snapshot.Close()
	entries, err := snapshot.Verify()
	e.expect("ledger", err, restoreRemedy, "all checksums hold, and the %d entries of the journal give the tables", entries)
	space, level, remedy := l.Space(), contract.Passed, ""
	if space.Free < 4*space.Reserve {
		level, remedy = contract.Warned, "make room on that disk, or shorten ledger.retention"
	}
	if space.Full() {
		level = contract.Failed
	}
	e.add(level, "disk", remedy, "%d MiB are free; writes stop below %d MiB", space.Free>>20, space.Reserve>>20)
}

// Examine checks the folder of a node that is not running.
func Examine(dir config.Dir, overrides []config.Value) contract.Findings {
	var e examination
	cfg, sound := e.files(dir, overrides)
	if sound && dir.Has(config.LedgerDir) {
		l, err := ledger.Open(dir.Path(config.LedgerDir), ledger.Options{Params: cfg.Trust, Log: slog.New(slog.DiscardHandler), KeepWindows: true})
		if err == nil {
			e.ledger(l)
			err = l.Close()
		}
		if errors.Is(err, ledger.ErrDamaged) {
			e.add(contract.Failed, "ledger", restoreRemedy, "%v", err)
		} else if err != nil {
			e.add(contract.Failed, "ledger", "remove the cause, and run doctor again", "%v", err)
		}
	}
	e.add(contract.Warned, "node", fmt.Sprintf(`start it with "troth run --dir %s"`, dir), "it is not running, so the clock and the peers were not checked")
	return e.Findings
}

// Examine checks the running node's folder, and asks each member for the time.
func (n *Node) Examine(ctx context.Context, _ contract.None) (contract.Findings, error) {
	var e examination
	e.files(n.opts.Dir, n.opts.Overrides)
	e.ledger(n.ledger)
	members := n.book().Members()
	troubles, skews := make([]error, len(members)), make([]time.Duration, len(members))
	var asking errgroup.Group
	asking.SetLimit(maxSearching)
	for i, r := range members {
		asking.Go(func() error {
			skews[i], troubles[i] = n.skewOf(ctx, r.Domain)
			return nil
		})
	}
	_ = asking.Wait() // none fails
	var worst time.Duration
	for i, r := range members {
		e.peer(r.Domain, skews[i], troubles[i])
		worst = max(worst, skews[i].Abs())
	}
	if worst <= tolerableSkew {
		e.add(contract.Passed, "clock", "", "no member that answered is more than %s off", worst.Round(time.Millisecond))
	}
	return e.Findings, ctx.Err()
}

const tolerableSkew = 10 * time.Second

func (e *examination) peer(domain string, skew time.Duration, trouble error) {
	switch _, refused := errors.AsType[mesh.Refusal](trouble); {
	case refused:
		e.add(contract.Warned, "peer", `ask its operator to look at "troth domain list" and approve this domain`, "%v", trouble)
	case trouble != nil:
		e.add(contract.Warned, "peer", "see that its node runs, and that its port is open and rightly announced (mesh.announce)", "%s is unreachable: %s", domain, wire.Plain(trouble.Error()))
	default:
		e.add(contract.Passed, "peer", "", "%s answers", domain)
	}
	if level := contract.Warned; skew.Abs() > tolerableSkew {
		if skew.Abs() > wire.VoucherLife {
			level = contract.Failed
		}
		e.add(level, "clock", "run NTP on both machines", "the clock of %s is %s from this one; past %s, grants between the two fail", domain, skew.Round(time.Second), wire.VoucherLife)
	}
}

// skewOf returns how far a member's clock is ahead.
func (n *Node) skewOf(ctx context.Context, domain string) (time.Duration, error) {
	ctx, cancel := context.WithTimeout(ctx, hostTimeout)
	defer cancel()
	sent := time.Now()
	response, err := n.mesh().Ask(ctx, n.Members.address(domain), &pb.Request{Body: &pb.Request_Clock{Clock: &pb.Clock{}}})
	if err != nil {
		return 0, err
	}
	return time.UnixMilli(response.GetClock().GetUnixMilli()).Sub(sent.Add(time.Since(sent) / 2)), nil
}
