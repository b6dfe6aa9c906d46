package trust_test

import (
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/troth-node/troth/protocol/trust"
)

func TestAWindowEqualsItsListOfDealingsAsTimePasses(t *testing.T) {
	p := paper(0)
	for seed := range uint64(50) {
		rng, now := rand.New(rand.NewPCG(seed, 2)), noon
		var w trust.Window
		var all []trust.Dealing
		for step := range 200 {
			now = now.Add(time.Duration(rng.Int64N(int64(p.Window / 20))))
			d := trust.Dealing{Time: now.Add(-time.Duration(rng.Int64N(int64(p.Window)))), Score: rng.Float64(), Weight: 1 + 999*rng.Float64()}
			w, all = w.With(p, d, p.Epoch(now)), append(all, d)
			if step%7 == 0 {
				data, _ := w.MarshalBinary()
				if err := w.UnmarshalBinary(data); err != nil {
					t.Fatal(err)
				}
				clear(data)
			}
			asked := p.Epoch(now.Add(time.Duration(rng.Int64N(int64(p.Window)))))
			var scored, weight, want float64
			var count int
			for _, d := range all {
				if !p.Epoch(d.Time).Expired(asked) {
					scored, weight, count = scored+d.Score*d.Weight, weight+d.Weight, count+1
					want = trust.Delta(count) * scored / weight
				}
			}
			got, m := w.Trust(asked)
			if near(t, fmt.Sprintf("seed %d, step %d: the trust", seed, step), got, want); m != count {
				t.Fatalf("seed %d, step %d: %d dealings, want %d", seed, step, m, count)
			}
		}
	}
}

func TestAWindowIsStoredAsTheFirstReleaseStoredIt(t *testing.T) {
	const stored = "b79404010080808080808080c0250080808080808080c03ecb9404020080fcffffffffff9f380080808080808080807dd59404010080808080808080e0120080808080808080c03e"
	p := paper(0)
	var w trust.Window
	for i, days := range []time.Duration{3, 0, 9, 3} {
		w = w.With(p, trust.Dealing{Time: noon.Add(-days * 24 * time.Hour), Score: 0.3 * float64(i), Weight: 1000}, p.Epoch(noon))
	}
	data, _ := w.MarshalBinary()
	if got := hex.EncodeToString(data); got != stored {
		t.Errorf("stored as %s", got)
	}
	if err := w.UnmarshalBinary(data[:len(data)-1]); err == nil {
		t.Error("a window that is cut short was read")
	}
}
