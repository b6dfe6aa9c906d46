package wire

import (
	"cmp"
	"math"
	"strings"
	"time"

	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire/pb"
)

func vectorProto(p trust.Packed) *pb.Vector {
	v := &pb.Vector{Domains: p.Names, Direct: p.Direct, Counts: p.Counts, Fresh: p.Fresh, Sightings: sightingsProto(p.Sightings), Host: sideProto(p.Host), Home: sideProto(p.Home)}
	for _, o := range p.Offenders {
		v.Offenders = append(v.Offenders, &pb.Offenders{Entry: uint32(o.Entry), Count: o.Count, LastUnixMilli: o.Last})
	}
	return v
}

func sideProto(s trust.PackedSide) *pb.Side {
	if len(s.People) == 0 {
		return nil
	}
	return &pb.Side{People: s.People, Scores: s.Scores, Fresh: s.Fresh, Sightings: sightingsProto(s.Sightings)}
}

func sightingsProto(sightings []trust.PackedSighting) (out []*pb.Sighting) {
	for _, s := range sightings {
		out = append(out, &pb.Sighting{Entry: uint32(s.Entry), SinceUnixMilli: s.Since, Dealings: uint32(s.Dealings), Score: s.Score})
	}
	return out
}

func openVector(author string, signed time.Time, v *pb.Vector) (trust.Packed, error) {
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
	var errs [5]error
	p.Fresh, errs[0] = openFresh(v.Fresh, n)
	p.Sightings, errs[1] = openSightings(v.Sightings, trust.MaxSightings, v, signed)
	if v.Host != nil || v.Home != nil {
		p.Host, errs[2] = openSide(v.Host, v, signed)
		p.Home, errs[3] = openSide(v.Home, v, signed)
	}
	p.Offenders, errs[4] = openOffenders(v, signed)
	return p, cmp.Or(errs[:]...)
}

func openFresh(bits []byte, n int) ([]byte, error) {
	if size := len(bits); size == 0 {
		return nil, nil
	} else if size != (n+7)/8 || bits[size-1]>>(n-8*(size-1)) != 0 {
		return nil, Malformed.with("the fresh entries are not among the %d", n)
	}
	return bits, nil
}

func openSide(s *pb.Side, v *pb.Vector, signed time.Time) (side trust.PackedSide, err error) {
	n := len(v.Counts)
	if n == 0 || len(s.GetPeople()) != n || len(s.GetScores()) != n {
		return side, Malformed.with("a side does not have one opinion for each entry")
	}
	side.People, side.Scores = s.People, s.Scores
	if side.Fresh, err = openFresh(s.Fresh, n); err == nil {
		side.Sightings, err = openSightings(s.Sightings, trust.MaxSideReports, v, signed)
	}
	return side, err
}

// maxOffenders bounds a count of offenders. A node remembers fewer people than this of any one home.
const maxOffenders = 1000

func openOffenders(v *pb.Vector, signed time.Time) (list []trust.PackedOffenders, _ error) {
	if len(v.Offenders) > trust.MaxSideReports {
		return nil, Oversized.with("%d counts of offenders", len(v.Offenders))
	}
	for i, o := range v.Offenders {
		switch {
		case int64(o.Entry) >= int64(len(v.Counts)) || i > 0 && o.Entry <= v.Offenders[i-1].Entry:
			return nil, Malformed.with("the counts of offenders are out of order, or of no entry")
		case math.IsNaN(o.Count):
			return nil, NotANumber.with("in a count of offenders")
		case o.Count <= 0 || o.Count > maxOffenders:
			return nil, BadCount.with("%g offenders", o.Count)
		case !isDatedBy(o.LastUnixMilli, signed):
			return nil, OutOfRange.with("an offence that is dated before 1970, or after its vector")
		}
		list = append(list, trust.PackedOffenders{Entry: int(o.Entry), Offenders: trust.Offenders{Count: o.Count, Last: o.LastUnixMilli}})
	}
	return list, nil
}

func isDatedBy(unixMilli int64, signed time.Time) bool {
	return unixMilli > 0 && unixMilli <= signed.Add(MaxClockSkew).UnixMilli()
}

func openSightings(list []*pb.Sighting, limit int, v *pb.Vector, signed time.Time) (sightings []trust.PackedSighting, _ error) {
	if len(list) > limit {
		return nil, Oversized.with("%d sightings", len(list))
	}
	for i, s := range list {
		switch {
		case int64(s.Entry) >= int64(len(v.Counts)) || i > 0 && s.Entry <= list[i-1].Entry:
			return nil, Malformed.with("the sightings are out of order, or of no entry")
		case math.IsNaN(s.Score):
			return nil, NotANumber.with("in a sighting")
		case s.Dealings < 1 || s.Dealings > min(v.Counts[s.Entry], trust.MaxRecent):
			return nil, BadCount.with("a sighting of %d dealings", s.Dealings)
		case s.Score < 0 || s.Score > trust.MaxSightingScore:
			return nil, OutOfRange.with("a sighting with the score %g", s.Score)
		case !isDatedBy(s.SinceUnixMilli, signed):
			return nil, OutOfRange.with("a sighting that is dated before 1970, or after its vector")
		}
		sightings = append(sightings, trust.PackedSighting{Entry: int(s.Entry), Sighting: trust.Sighting{Since: s.SinceUnixMilli, Dealings: int(s.Dealings), Score: s.Score}})
	}
	return sightings, nil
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
