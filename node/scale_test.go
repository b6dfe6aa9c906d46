package node_test

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// crowd is the signed documents of domains that do not run.
type crowd struct {
	identities []wire.Identity
	documents  map[string][][]byte // the roster and the vector
	bytes      int
}

func crowdName(i int) string { return fmt.Sprintf("site%d.example.org", i) }

// newCrowd has a tenth of the domains serve badly, and another tenth lie about everyone.
func newCrowd(size, partners int) crowd {
	c, rng := crowd{documents: map[string][][]byte{}}, rand.New(rand.NewPCG(1, 1))
	for i := range size {
		var entries []trust.Entry
		for _, j := range slices.DeleteFunc(rng.Perm(size), func(j int) bool { return j == i })[:partners] {
			score := 0.2 * rng.Float64()
			if (j%10 == 1) == (i%10 == 2) {
				score = 1 - score
			}
			entries = append(entries, trust.Entry{Domain: crowdName(j), Direct: score * trust.Delta(5), Count: 5})
		}
		slices.SortFunc(entries, func(a, b trust.Entry) int { return strings.Compare(a.Domain, b.Domain) })
		key, _, _ := crypto.GenerateEd25519Key(nil)
		for _, kind := range []wire.Kind{wire.KindRoster, wire.KindVector} {
			signed := testkit.Must(wire.Document{Kind: kind, Domain: crowdName(i), Stamp: wire.Stamp{Sequence: 1}, Time: time.Now(), Entries: trust.Pack(entries)}.Sign(key))
			c.documents[crowdName(i)], c.bytes = append(c.documents[crowdName(i)], signed), c.bytes+len(signed)
		}
		c.identities = append(c.identities, wire.Identity{Domain: crowdName(i), Peer: testkit.Must(peer.IDFromPrivateKey(key))})
	}
	return c
}

// answer serves a catch-up as a member that holds all the documents would.
func (c crowd) answer(r *pb.Request) *pb.Response {
	response, size := &pb.SyncResponse{}, 0
	for _, h := range r.GetSync().GetHoldings() {
		for i, signed := range c.documents[h.Domain] {
			if response.More = size > 2<<20; !response.More && []*pb.Stamp{h.Roster, h.Vector}[i] == nil {
				response.Documents, size = append(response.Documents, signed), size+len(signed)
			}
		}
	}
	return &pb.Response{Body: &pb.Response_Sync{Sync: response}}
}

func liveMB() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc) / 1e6
}

// BenchmarkLargeFederation has one node fetch, verify and store the documents of a whole
// federation from one member, and then times its view after one more rating.
func BenchmarkLargeFederation(b *testing.B) {
	for _, size := range [][2]int{{1000, 40}, {1000, 400}, {wire.MaxEntries - 1, 40}, {wire.MaxEntries - 1, 400}} {
		b.Run(fmt.Sprintf("%d-domains-%d-partners", size[0], size[1]), func(b *testing.B) {
			c := newCrowd(size[0], size[1])
			empty, n := liveMB(), newNode(b, "a", "mesh.coalesce=1s")
			for j := range size[1] {
				n.rate(crowdName(j), map[bool]float64{true: 0.1, false: 0.9}[j%10 == 1])
			}
			p := joinedPuppet(b, "p", n, c.answer)
			testkit.Must(n.Members.Change(contract.DomainChange{Domain: "p", Action: contract.Follow}))
			roster := testkit.Must(wire.Document{
				Kind: wire.KindRoster, Domain: "p", Stamp: wire.Stamp{Sequence: 2}, Time: time.Now(), Roster: wire.Roster{Addresses: p.Addresses(), Admitted: c.identities},
			}.Sign(p.key))
			start, views := time.Now(), n.Status().Recomputations
			testkit.Must(p.Ask(b.Context(), p.target, &pb.Request{Body: &pb.Request_Successor{Successor: roster}}))
			testkit.Within(b, 3*time.Minute, "the view is complete", func() bool {
				view := n.Trust.Latest()
				return !slices.ContainsFunc(c.identities, func(id wire.Identity) bool { return view.Heard().Packed(id.Domain).Len() == 0 })
			})
			took, views := time.Since(start), n.Status().Recomputations-views
			n.Trust.View()
			n.clock.Pass(8 * time.Hour) // from here on it remembers the age of every entry
			n.Trust.View()
			for b.Loop() {
				n.rate(crowdName(0), 1)
				n.Trust.View()
			}
			b.ReportMetric(took.Seconds(), "catch-up-s")
			b.ReportMetric(float64(views), "views")
			b.ReportMetric(float64(c.bytes)/1e6, "fetched-MB")
			b.ReportMetric(liveMB()-empty, "live-MB")
		})
	}
}
