package wire

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	ma "github.com/multiformats/go-multiaddr"
	"google.golang.org/protobuf/proto"

	"github.com/troth-node/troth/protocol/internal/testkit"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire/pb"
)

var noon = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)

func testKey() crypto.PrivKey {
	key, _, err := crypto.GenerateEd25519Key(bytes.NewReader(bytes.Repeat([]byte{1}, 32)))
	return testkit.Must(key, err)
}

func signedVector(entries ...trust.Entry) []byte {
	return testkit.Must(Document{Kind: KindVector, Domain: "a", Stamp: Stamp{Sequence: 7}, Time: noon, Entries: trust.Pack(entries)}.Sign(testKey()))
}

func entry(domain string, d float64, m int) trust.Entry {
	return trust.Entry{Domain: domain, Direct: d, Count: m}
}

func longestVector(n int) []trust.Entry {
	entries := make([]trust.Entry, n)
	for i := range entries {
		entries[i] = entry(fmt.Sprintf("%0*d", MaxNameLength, i), 0.5, math.MaxInt32)
	}
	return entries
}

func TestTheLargestVectorFits(t *testing.T) {
	entries := longestVector(MaxEntries)
	d, err := OpenDocument(signedVector(entries...))
	if err != nil || !slices.Equal(d.Entries.Entries(), entries) || !d.Signer.MatchesPrivateKey(testKey()) {
		t.Fatalf("the vector came back changed (error %v)", err)
	}
}

func TestBadDocumentsAreRefusedByReason(t *testing.T) {
	good := signedVector(entry("bbb", 0.75, 1))
	for name, c := range map[string]struct {
		signed []byte
		want   Reason
	}{
		"noise":         {[]byte("hello"), Malformed},
		"altered":       {bytes.Replace(good, []byte("bbb"), []byte("ccc"), 1), Forged},
		"padded":        {append(slices.Clone(good), 0x78, 1), Forged},
		"another tag":   {testkit.Must(seal(invitationTag, &pb.Document{Version: 1}, testKey())), Forged},
		"later version": {testkit.Must(seal(documentTag, &pb.Document{Version: 2}, testKey())), Unsupported},
		"out of order":  {signedVector(entry("c", 0.5, 2), entry("b", 0.5, 2)), Malformed},
		"a comma":       {signedVector(entry("b,c", 0.5, 2)), Malformed},
		"too many":      {signedVector(longestVector(MaxEntries + 1)...), Oversized},
		"too large":     {make([]byte, MaxDocumentSize+1), Oversized},
		"NaN":           {signedVector(entry("b", math.NaN(), 1)), NotANumber},
		"no dealings":   {signedVector(entry("b", 0.5, 0)), BadCount},
		"above delta":   {signedVector(entry("b", 0.76, 1)), OutOfRange},
		"negative":      {signedVector(entry("b", -0.1, 1)), OutOfRange},
		"repeated":      {signedVector(entry("b", 0.5, 1), entry("c", 0.5, 1), entry("b", 0.5, 1)), Repeated},
		"of itself":     {signedVector(entry("a", 0.5, 1)), SelfRating},
		"escape code":   {signedVector(entry("\x1b[2j", 0.5, 1)), BadName},
	} {
		if _, err := OpenDocument(c.signed); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestTheNewestWins(t *testing.T) {
	d := testkit.Must(OpenDocument(signedVector()))
	for name, c := range map[string]struct {
		held Stamp
		now  time.Time
		want error
	}{
		"first":           {Stamp{}, noon, nil},
		"same number":     {Stamp{Sequence: 7}, noon, nil},
		"itself":          {d.Stamp, noon, Replayed},
		"later number":    {Stamp{Sequence: 8}, noon, Older},
		"later key":       {Stamp{Generation: 1}, noon, Older},
		"from the future": {Stamp{}, noon.Add(-6 * time.Minute), Future},
		"past the window": {Stamp{}, noon.Add(2 * time.Hour), Expired},
	} {
		if err := d.Supersedes(c.held, c.now, time.Hour); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func testToken() string {
	return testkit.Must(Invitation{
		Inviter: Identity{Domain: "a"}, Invitee: "b", Secret: []byte("secret"), Expires: noon,
		Addresses: []ma.Multiaddr{ma.StringCast("/dns/localhost/tcp/7400")},
	}.Token(testKey()))
}

func TestEveryTypingErrorInATokenIsCaught(t *testing.T) {
	token := testToken()
	if in, err := OpenInvitation(token[:40] + "\r\n " + token[40:]); err != nil || in.Invitee != "b" || !in.Expires.Equal(noon) {
		t.Fatalf("a wrapped token gave %+v, %v", in, err)
	}
	for i := range token {
		other := "A"
		if token[i] == 'A' {
			other = "B"
		}
		for _, bad := range []string{token[:i], token[:i] + other + token[i+1:]} {
			if _, err := OpenInvitation(bad); !errors.Is(err, ErrMistyped) {
				t.Fatalf("an error at %d gave %v", i, err)
			}
		}
	}
}

// FuzzDocument also signs its input, or the fuzzer would never get past the signature.
func FuzzDocument(f *testing.F) {
	f.Add(signedVector(entry("b", 0.5, 2)))
	f.Add(testkit.Must(proto.Marshal(&pb.Document{Version: 1, Domain: "a", Body: &pb.Document_Vector{Vector: &pb.Vector{Domains: "b,", Direct: []float64{0.5}, Counts: []uint32{2}}}})))
	f.Add(testkit.Must(proto.Marshal(&pb.Document{Version: 1, Domain: "a", Body: &pb.Document_Roster{Roster: &pb.Roster{Refused: []string{"b"}}}})))
	f.Fuzz(func(t *testing.T, data []byte) {
		var m pb.Document
		if proto.Unmarshal(data, &m) == nil {
			data = testkit.Must(seal(documentTag, &m, testKey()))
		}
		d, err := OpenDocument(data)
		if err != nil {
			return
		}
		view := trust.NewHearsay([]trust.Vector{{Domain: d.Domain, Entries: d.Entries.Entries()}}, nil).Panel(trust.Defaults(trust.Paper), "", nil).View()
		for _, s := range view.Domains {
			if !trust.InUnit(s.Trust) || !validDomain(s.Domain) {
				t.Fatalf("an accepted vector gave %+v", s)
			}
		}
	})
}

func FuzzInvitation(f *testing.F) {
	token := testToken()
	f.Add(token)
	f.Fuzz(func(t *testing.T, text string) {
		in, err := OpenInvitation(text)
		if err == nil && in.Inviter.Peer.MatchesPrivateKey(testKey()) && strings.Join(strings.Fields(text), "") != token {
			t.Fatalf("accepted a token that was never signed: %q", text)
		}
	})
}

func TestFreshEntriesAndSightingsAreCheckedLikeTheRest(t *testing.T) {
	entries := longestVector(MaxEntries)
	for i := range entries {
		if entries[i].Fresh = true; i >= MaxEntries-trust.MaxSightings {
			entries[i].Sighting = trust.Sighting{Since: noon.UnixMilli(), Dealings: trust.MaxRecent, Score: 0.1}
		}
	}
	if d, err := OpenDocument(signedVector(entries...)); err != nil || !slices.Equal(d.Entries.Entries(), entries) {
		t.Fatalf("the largest vector came back changed (error %v)", err)
	}
	for name, c := range map[string]struct {
		edit func(*pb.Vector)
		want Reason
	}{
		"a bit of no entry": {func(v *pb.Vector) { v.Fresh = []byte{4} }, Malformed},
		"a byte too many":   {func(v *pb.Vector) { v.Fresh = []byte{1, 0} }, Malformed},
		"of no entry":       {func(v *pb.Vector) { v.Sightings[0].Entry = 2 }, Malformed},
		"twice":             {func(v *pb.Vector) { v.Sightings = slices.Repeat(v.Sightings, 2) }, Malformed},
		"too many":          {func(v *pb.Vector) { v.Sightings = slices.Repeat(v.Sightings, trust.MaxSightings+1) }, Oversized},
		"NaN":               {func(v *pb.Vector) { v.Sightings[0].Score = math.NaN() }, NotANumber},
		"a good score":      {func(v *pb.Vector) { v.Sightings[0].Score = 0.5 }, OutOfRange},
		"a negative one":    {func(v *pb.Vector) { v.Sightings[0].Score = -1 }, OutOfRange},
		"no dealings":       {func(v *pb.Vector) { v.Sightings[0].Dealings = 0 }, BadCount},
		"more than all":     {func(v *pb.Vector) { v.Sightings[0].Dealings = 10 }, BadCount},
		"no date":           {func(v *pb.Vector) { v.Sightings[0].SinceUnixMilli = 0 }, OutOfRange},
		"tomorrow":          {func(v *pb.Vector) { v.Sightings[0].SinceUnixMilli += 86_400_000 }, OutOfRange},
	} {
		v := &pb.Vector{Domains: "b,c,", Direct: []float64{0.5, 0.5}, Counts: []uint32{9, 9}, Sightings: []*pb.Sighting{{Entry: 1, SinceUnixMilli: noon.UnixMilli(), Dealings: 3}}}
		testkit.Must(openVector("a", noon, v))
		c.edit(v)
		if _, err := openVector("a", noon, v); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %s", name, err, c.want)
		}
	}
}
