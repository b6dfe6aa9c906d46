package wire

import (
	"math"
	"strings"

	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire/pb"
)

func openVector(author string, v *pb.Vector) (trust.Packed, error) {
	p, n := trust.Packed{Names: v.Domains, Direct: v.Direct, Counts: v.Counts}, len(v.Direct)
	if n > MaxEntries {
		return p, Oversized.with("%d entries", n)
	} else if len(v.Counts) != n || strings.Count(v.Domains, ",") != n || strings.LastIndexByte(v.Domains, ',') != len(v.Domains)-1 {
		return p, Malformed.with("the lists of a vector differ in length")
	}
	last := ""
	for e := range p.All() {
		switch err := checkEntry(author, e); {
		case err != nil:
			return p, err
		case e.Domain <= last && strings.Count(","+strings.ReplaceAll(p.Names, ",", ",,"), ","+e.Domain+",") > 1:
			return p, Repeated.with("%s", e.Domain)
		case e.Domain < last:
			return p, Malformed.with("the entries are out of order")
		}
		last = e.Domain
	}
	return p, nil
}

func checkEntry(author string, e trust.Entry) error {
	switch {
	case !validDomain(e.Domain):
		return BadName.with("%.100q", e.Domain)
	case e.Domain == author:
		return SelfRating
	case math.IsNaN(e.Direct):
		return NotANumber.with("about %s", e.Domain)
	case e.Count < 1 || e.Count > trust.MaxCount:
		return BadCount.with("%d about %s", e.Count, e.Domain)
	case e.Direct < 0 || e.Direct > trust.Delta(e.Count):
		return OutOfRange.with("D = %g from %d dealings with %s", e.Direct, e.Count, e.Domain)
	}
	return nil
}
