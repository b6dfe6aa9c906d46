package wire

import (
	"errors"
	"fmt"
)

// Reason says why a message was refused. It is an error, and also serves as a label in metrics.
type Reason string

// These reasons are faults in the message itself, so no honest node forwards such a message.
const (
	Oversized  Reason = "oversized"
	Malformed  Reason = "malformed"
	Forged     Reason = "forged"
	BadName    Reason = "bad_name"
	NotANumber Reason = "not_a_number"
	BadCount   Reason = "bad_count"
	OutOfRange Reason = "out_of_range"
	Repeated   Reason = "repeated_domain"
	SelfRating Reason = "self_rating"
)

// Reasons that depend on what the receiver knows.
const (
	Unsupported Reason = "unsupported_version"
	NonMember   Reason = "non_member"
	WrongKey    Reason = "wrong_key"
	Replayed    Reason = "replayed"
	Older       Reason = "older"
	Future      Reason = "future"
	Expired     Reason = "expired"
	OverRate    Reason = "over_rate"
)

func (r Reason) Error() string { return string(r) }

func (r Reason) with(format string, args ...any) error {
	return fmt.Errorf("%w: %s", r, fmt.Sprintf(format, args...))
}

// ReasonOf returns the reason within an error of this package.
func ReasonOf(err error) Reason {
	if r, ok := errors.AsType[Reason](err); ok {
		return r
	}
	return Malformed
}

// Inherent reports whether the reason is a fault in the message itself, which every receiver would find.
func (r Reason) Inherent() bool {
	switch r {
	case Oversized, Malformed, Forged, BadName, NotANumber, BadCount, OutOfRange, Repeated, SelfRating:
		return true
	}
	return false
}
