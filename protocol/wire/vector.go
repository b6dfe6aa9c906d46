package wire

import (
	"math"
	"slices"
	"strings"
	"unique"

	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire/pb"
)

func vectorProto(entries []trust.Entry) *pb.Vector {
	v := &pb.Vector{Entries: make([]*pb.Entry, len(entries))}
	for i, e := range entries {
		v.Entries[i] = &pb.Entry{Domain: e.Domain, Direct: e.Direct, Count: uint32(min(e.Count, trust.MaxCount))}
	}
	return v
}

func openVector(author string, v *pb.Vector) ([]trust.Entry, error) {
	if len(v.Entries) > MaxEntries {
		return nil, Oversized.with("%d entries", len(v.Entries))
	}
	entries := make([]trust.Entry, len(v.Entries))
	for i, e := range v.Entries {
		if err := checkEntry(author, e); err != nil {
			return nil, err
		}
		// Most vectors name the same domains, so they share the strings.
		entries[i] = trust.Entry{Domain: unique.Make(e.Domain).Value(), Direct: e.Direct, Count: int(e.Count)}
	}
	slices.SortFunc(entries, func(a, b trust.Entry) int { return strings.Compare(a.Domain, b.Domain) })
	for i := 1; i < len(entries); i++ {
		if entries[i].Domain == entries[i-1].Domain {
			return nil, Repeated.with("%s", entries[i].Domain)
		}
	}
	return entries, nil
}

func checkEntry(author string, e *pb.Entry) error {
	switch {
	case !validDomain(e.Domain):
		return BadName.with("%.100q", e.Domain)
	case e.Domain == author:
		return SelfRating
	case math.IsNaN(e.Direct):
		return NotANumber.with("about %s", e.Domain)
	case e.Count < 1 || e.Count > trust.MaxCount:
		return BadCount.with("%d about %s", e.Count, e.Domain)
	case e.Direct < 0 || e.Direct > trust.Delta(int(e.Count)):
		return OutOfRange.with("D = %g from %d dealings with %s", e.Direct, e.Count, e.Domain)
	}
	return nil
}
