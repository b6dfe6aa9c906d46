package wire

import (
	"math"
	"strings"
	"time"

	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire/pb"
)

func vectorProto(p trust.Packed) *pb.Vector {
	v := &pb.Vector{Domains: p.Names, Direct: p.Direct, Counts: p.Counts, Fresh: p.Fresh}
	for _, s := range p.Sightings {
		v.Sightings = append(v.Sightings, &pb.Sighting{Entry: uint32(s.Entry), SinceUnixMilli: s.Since, Dealings: uint32(s.Dealings), Score: s.Score})
	}
	return v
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
	if size := len(v.Fresh); size > 0 && (size != (n+7)/8 || v.Fresh[size-1]>>(n-8*(size-1)) != 0) {
		return p, Malformed.with("the fresh entries are not among the %d", n)
	} else if size > 0 {
		p.Fresh = v.Fresh
	}
	var err error
	p.Sightings, err = openSightings(v, signed)
	return p, err
}

func openSightings(v *pb.Vector, signed time.Time) (sightings []trust.PackedSighting, _ error) {
	if len(v.Sightings) > trust.MaxSightings {
		return nil, Oversized.with("%d sightings", len(v.Sightings))
	}
	for i, s := range v.Sightings {
		switch {
		case int64(s.Entry) >= int64(len(v.Counts)) || i > 0 && s.Entry <= v.Sightings[i-1].Entry:
			return nil, Malformed.with("the sightings are out of order, or of no entry")
		case math.IsNaN(s.Score):
			return nil, NotANumber.with("in a sighting")
		case s.Dealings < 1 || s.Dealings > min(v.Counts[s.Entry], trust.MaxRecent):
			return nil, BadCount.with("a sighting of %d dealings", s.Dealings)
		case s.Score < 0 || s.Score > trust.MaxSightingScore:
			return nil, OutOfRange.with("a sighting with the score %g", s.Score)
		case s.SinceUnixMilli <= 0 || s.SinceUnixMilli > signed.Add(MaxClockSkew).UnixMilli():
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
