package ledger

import (
	"strings"

	"github.com/troth-node/troth/protocol/record"
)

// oldActions maps the first word of a reason to its action, as the releases ea24fa6 and 13e8461 worded them.
// Those releases stored no Action. This file is frozen: it must not follow the wording of later releases.
var oldActions = map[string]record.Action{
	"add": record.Add, "assign": record.Assign, "pin": record.Pin, "unpin": record.Unpin, "reset": record.Reset,
	"remove": record.Remove, "suspend": record.Suspend, "resume": record.Resume, "set": record.SetAttrs,
	"make": record.ChangeToken, "revoke": record.ChangeToken,
}

// oldActionOf returns the action of an operator's entry about a user or a guest that was stored without one.
func oldActionOf(e *Entry) record.Action {
	if strings.HasPrefix(e.Reason, "pin the role "+e.Role+", which the user holds") {
		return record.PinHeld
	}
	verb, _, _ := strings.Cut(e.Reason, " ")
	return oldActions[verb]
}
