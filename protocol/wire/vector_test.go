package wire

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire/pb"
)

func splitEntries(signed time.Time, n int, name func(int) string) (entries []trust.Entry) {
	seen := trust.Sighting{Since: signed.UnixMilli(), Dealings: trust.MaxRecent, Score: 0.1}
	for i := range n {
		side := trust.Opinion{People: 255, Score: 0.2, Fresh: true, Sighting: seen}
		entries = append(entries, trust.Entry{
			Domain: name(i), Direct: 0.5, Count: trust.MaxCount, Fresh: true, Sighting: seen, Host: side, Home: side, Offenders: trust.Offenders{Count: 3, Last: signed.UnixMilli()},
		})
	}
	return entries
}

func TestTheLargestVectorFitsADocument(t *testing.T) {
	key, _, _ := crypto.GenerateEd25519Key(nil)
	now := time.Now()
	entries := trust.Pack(splitEntries(now, MaxEntries, func(i int) string { return fmt.Sprintf("%0*d", MaxNameLength, i) }))
	signed, err := Document{Kind: KindVector, Domain: "a", Time: now, Entries: entries}.Sign(key)
	if err != nil {
		t.Fatal(err)
	}
	if d, err := OpenDocument(signed); err != nil || !d.Entries.Equal(entries) || len(entries.Offenders) != trust.MaxSideReports {
		t.Errorf("a vector of %d bytes does not come back whole (error %v)", len(signed), err)
	}
}

func TestFaultySidesAndOffendersAreRefused(t *testing.T) {
	now := time.Now()
	for i, c := range []struct {
		want  Reason
		spoil func(*pb.Vector)
	}{
		{Malformed, func(v *pb.Vector) { v.Home = nil }},
		{Malformed, func(v *pb.Vector) { v.Host.People = v.Host.People[:1] }},
		{Malformed, func(v *pb.Vector) { v.Home.Scores = append(v.Home.Scores, 0) }},
		{Malformed, func(v *pb.Vector) { v.Home.Fresh = []byte{0xff} }},
		{Malformed, func(v *pb.Vector) { v.Host.Sightings[1].Entry = 2 }},
		{Malformed, func(v *pb.Vector) { v.Offenders[1].Entry = 0 }},
		{Malformed, func(v *pb.Vector) { v.Offenders[1].Entry = math.MaxUint32 }},
		{NotANumber, func(v *pb.Vector) { v.Offenders[0].Count = math.NaN() }},
		{BadCount, func(v *pb.Vector) { v.Offenders[0].Count = math.Inf(1) }},
		{OutOfRange, func(v *pb.Vector) { v.Offenders[0].LastUnixMilli = now.Add(time.Hour).UnixMilli() }},
		{OutOfRange, func(v *pb.Vector) { v.Home.Sightings[0].Score = 1 }},
		{Oversized, func(v *pb.Vector) { v.Offenders = slices.Repeat(v.Offenders, trust.MaxSideReports) }},
	} {
		v := vectorProto(trust.Pack(splitEntries(now, 2, func(i int) string { return fmt.Sprint("d", i) })))
		if _, err := openVector("a", now, v); err != nil {
			t.Fatal(err)
		}
		c.spoil(v)
		if _, err := openVector("a", now, v); !errors.Is(err, c.want) {
			t.Errorf("case %d gives %v, and should give %s", i, err, c.want)
		}
	}
}
