package sim_test

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/testnet/sim"
)

func TestReplayMovesCredibilityOncePerEpoch(t *testing.T) {
	p := trust.Defaults(trust.Paper)
	at := func(epoch trust.Epoch, source, target string) contract.Rating {
		return contract.Rating{Time: p.Start(70_000 + epoch), Source: source, Target: target, Score: 1}
	}
	for last, want := range map[trust.Epoch]float64{0: 0.75, 1: 0.875, 3: 0.96875, 1e6: 1} {
		h := sim.NewHistory([]contract.Rating{at(last, "c", "y"), at(0, "a", "x"), at(0, "b", "x")}, 0)
		panels, err := h.Replay(p, []string{"a"})
		if err != nil {
			t.Fatal(err)
		}
		if r, _ := panels[0].Recommender("b"); math.Abs(r.R-want) > 1e-12 {
			t.Errorf("after %d epochs R = %v, want %v", last, r.R, want)
		}
		if x, _ := panels[0].View().Standing("x"); (x.Dealings == 1) != (last <= trust.Epochs) {
			t.Errorf("after %d epochs x has %d dealings", last, x.Dealings)
		}
	}
}

func TestTopKeepsTheRatingsAmongTheBusiestSources(t *testing.T) {
	var ratings []contract.Rating
	for _, pair := range []string{"ab", "ax", "ba", "ca", "cx", "cy"} {
		ratings = append(ratings, contract.Rating{Time: time.Unix(1, 0), Source: pair[:1], Target: pair[1:]})
	}
	if h := sim.NewHistory(ratings, 2); !slices.Equal(h.Members, []string{"a", "c"}) || len(h.Ratings) != 1 {
		t.Errorf("got %+v", h)
	}
}
