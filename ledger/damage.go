package ledger

import (
	"errors"
	"fmt"
)

// ErrDamaged is in every error that is a Damage.
var ErrDamaged = errors.New("the ledger is damaged")

// Damage is a fault in a ledger's files, and what to do about it. A restore
// loses all that came after the backup, so it is advised only where data is missing.
type Damage struct {
	What, Remedy string
}

func (d Damage) Error() string { return fmt.Sprintf("%v: %s; %s", ErrDamaged, d.What, d.Remedy) }

// Unwrap returns ErrDamaged.
func (Damage) Unwrap() error { return ErrDamaged }

const restoreRemedy = `stop the node, move its folder aside, and run "troth restore FILE" with the latest backup`

// damaged says that data is missing or altered.
func damaged(format string, args ...any) error {
	return Damage{What: fmt.Sprintf(format, args...), Remedy: restoreRemedy}
}
