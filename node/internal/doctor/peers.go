package doctor

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/federation"
	"github.com/troth-node/troth/node/mesh"
	"github.com/troth-node/troth/protocol/wire"
)

// tolerableSkew is the largest difference from a member's clock that does not cause a warning.
const tolerableSkew = 10 * time.Second

// peers checks that each member answers and that its clock agrees with this machine's. It also reports any
// clock jump on this machine.
func (e *examination) peers(members []federation.MemberClock, jumps []contract.Alert) {
	var worst time.Duration
	for _, m := range members {
		e.reach(m)
		e.skew(m)
		worst = max(worst, m.Skew.Abs())
	}
	for _, jump := range jumps {
		e.add(contract.Failed, "clock", clock.Remedy, "%s", strings.TrimSuffix(jump.Message, "; "+clock.Remedy))
	}
	switch answered := slices.ContainsFunc(members, func(m federation.MemberClock) bool { return m.Trouble == nil }); {
	case worst > tolerableSkew || len(jumps) > 0:
	case !answered:
		e.add(contract.Passed, "clock", "", "this machine's clock has not jumped; no member answered, so it could not be compared")
	default:
		e.add(contract.Passed, "clock", "", "this machine's clock is within %s of every member that answered", worst.Round(time.Millisecond))
	}
}

func (e *examination) reach(m federation.MemberClock) {
	switch _, refused := errors.AsType[mesh.Refusal](m.Trouble); {
	case refused:
		e.add(contract.Warned, "peer", `ask its operator to run "troth domain list" there, and to approve this domain`, "%v", m.Trouble)
	case m.Trouble != nil:
		e.add(contract.Warned, "peer", "ask its operator to check that the node is running, that its port is open, and that mesh.announce gives the right address", "%s is unreachable: %s", m.Domain, wire.Plain(m.Trouble.Error()))
	case m.Via != "":
		e.add(contract.Passed, "peer", "", "%s answers through the relay at %s", m.Domain, m.Via)
	default:
		e.add(contract.Passed, "peer", "", "%s answers", m.Domain)
	}
}

// dialable warns if no member answers, or if the node depends on relays and has fewer than two.
func (e *examination) dialable(r contract.Reach, members []federation.MemberClock) {
	if !slices.ContainsFunc(members, func(m federation.MemberClock) bool { return m.Trouble == nil }) {
		e.add(contract.Warned, "reach", "check this machine's network and its firewall", "no member answers, so this node is cut off, and it is not known whether others can connect to it")
	} else if depends := r.Dialable == string(mesh.NotDialable) || r.Dialable == string(mesh.PartlyDialable); depends && len(r.Relays) < 2 {
		e.add(contract.Warned, "reach", "open this node's port and check mesh.announce, or ask two members whose ports are open to switch on mesh.relay", "%s", r)
	} else {
		e.add(contract.Passed, "reach", "", "%s", r)
	}
}

func (e *examination) skew(m federation.MemberClock) {
	if m.Skew.Abs() <= tolerableSkew {
		return
	}
	level := contract.Warned
	if m.Skew.Abs() > wire.VoucherLife {
		level = contract.Failed
	}
	e.add(level, "clock", "run NTP on both machines", "the clock of %s differs from this machine's by %s; grants between the two domains fail once the difference is over %s", m.Domain, m.Skew.Round(time.Second), wire.VoucherLife)
}
