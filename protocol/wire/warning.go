package wire

import "github.com/troth-node/troth/protocol/wire/pb"

// MaxWarnings bounds the warnings in a roster.
const MaxWarnings = 32

// Warning is what an operator tells the other members about a domain that the operator has blocked.
type Warning struct {
	Domain, Text string
	UnixMilli    int64
}

// openWarnings leaves each text as it was signed. Pass it through Plain before it is shown.
func openWarnings(encoded []*pb.Warning) (warnings []Warning, _ error) {
	if len(encoded) > MaxWarnings {
		return nil, Oversized.with("%d warnings", len(encoded))
	}
	for i, w := range encoded {
		switch {
		case !validDomain(w.Domain):
			return nil, BadName.with("%.100q", w.Domain)
		case i > 0 && w.Domain <= encoded[i-1].Domain:
			return nil, Malformed.with("the warnings are out of order")
		case len(w.Text) > MaxNoteLength:
			return nil, Oversized.with("a warning of %d bytes", len(w.Text))
		}
		warnings = append(warnings, Warning{Domain: w.Domain, Text: w.Text, UnixMilli: w.UnixMilli})
	}
	return warnings, nil
}
