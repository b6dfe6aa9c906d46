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

const tolerableSkew = 10 * time.Second

// peers checks that each member answers, and this node's clock against theirs and against its own past.
func (e *examination) peers(members []federation.MemberClock, leaps []contract.Alert) {
	var worst time.Duration
	for _, m := range members {
		e.reach(m)
		e.skew(m)
		worst = max(worst, m.Skew.Abs())
	}
	for _, leap := range leaps {
		e.add(contract.Failed, "clock", clock.Remedy, "%s", strings.TrimSuffix(leap.Message, "; "+clock.Remedy))
	}
	if worst <= tolerableSkew && len(leaps) == 0 {
		e.add(contract.Passed, "clock", "", "no member that answered is more than %s off", worst.Round(time.Millisecond))
	}
}

func (e *examination) reach(m federation.MemberClock) {
	switch _, refused := errors.AsType[mesh.Refusal](m.Trouble); {
	case refused:
		e.add(contract.Warned, "peer", `ask its operator to look at "troth domain list" and approve this domain`, "%v", m.Trouble)
	case m.Trouble != nil:
		e.add(contract.Warned, "peer", "see that its node runs, and that its port is open and rightly announced (mesh.announce)", "%s is unreachable: %s", m.Domain, wire.Plain(m.Trouble.Error()))
	case m.Via != "":
		e.add(contract.Passed, "peer", "", "%s answers, through %s", m.Domain, m.Via)
	default:
		e.add(contract.Passed, "peer", "", "%s answers", m.Domain)
	}
}

// dialable warns of a node that depends on relays and has fewer than two.
func (e *examination) dialable(r contract.Reach, members []federation.MemberClock) {
	if !slices.ContainsFunc(members, func(m federation.MemberClock) bool { return m.Trouble == nil }) {
		e.add(contract.Warned, "reach", "check this machine's network and its firewall", "no member answers, so this node is cut off, and it is not known whether others can dial it")
	} else if depends := r.Dialable == string(mesh.NotDialable) || r.Dialable == string(mesh.PartlyDialable); depends && len(r.Relays) < 2 {
		e.add(contract.Warned, "reach", "open the port and see that mesh.announce is right, or have two members that can be dialled run with mesh.relay", "%s", r)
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
	e.add(level, "clock", "run NTP on both machines", "the clock of %s is %s from this one; past %s, grants between the two fail", m.Domain, m.Skew.Round(time.Second), wire.VoucherLife)
}
