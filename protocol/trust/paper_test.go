package trust_test

import (
	"maps"
	"math"
	"testing"
	"time"

	"github.com/troth-node/troth/protocol/trust"
)

var noon = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)

type rating struct {
	source, target string
	score, weight  float64
}

// hear turns ratings given at noon into vectors.
func hear(p trust.Params, ratings []rating, members ...string) *trust.Hearsay {
	windows := map[string]map[string]trust.Window{}
	now := p.Epoch(noon)
	for _, r := range ratings {
		if windows[r.source] == nil {
			windows[r.source] = map[string]trust.Window{}
		}
		windows[r.source][r.target] = windows[r.source][r.target].With(p, trust.Dealing{Time: noon, Score: r.score, Weight: r.weight}, now)
	}
	var vectors []trust.Vector
	for source, partners := range windows {
		vectors = append(vectors, trust.DirectTrust(source, maps.All(partners), now))
	}
	return trust.NewHearsay(vectors, members)
}

func paper(rho float64) trust.Params {
	p := trust.Defaults(trust.Paper)
	p.Rho = rho
	return p
}

func near(t *testing.T, what string, got, want float64) {
	t.Helper()
	if !(math.Abs(got-want) <= 5e-7) {
		t.Errorf("%s = %.7f, want %.6f", what, got, want)
	}
}

func TestWorkedExample(t *testing.T) {
	p := paper(0)
	view := hear(p, []rating{
		{"a", "x", 1, 5}, {"a", "x", 0.8, 1}, {"a", "y", 0.1, 3},
		{"b", "x", 0.9, 1}, {"b", "y", 0.2, 1}, {"b", "z", 0.9, 3},
		{"c", "x", 0.1, 1}, {"c", "y", 1, 1}, {"c", "z", 0, 1},
	}).Panel(p, "a", nil).View()
	for domain, want := range map[string]float64{"b": 0.855404, "c": 0.545688} {
		r, _ := view.Recommender(domain)
		near(t, "R of "+domain, r.R, want)
	}
	for domain, want := range map[string][3]float64{
		"x": {0.773333, 0.441316, 0.454597},
		"y": {0.075, 0.383684, 0.377510},
		"z": {0, 0.412105, 0.412105},
	} {
		s, _ := view.Standing(domain)
		near(t, "D of "+domain, s.Direct, want[0])
		near(t, "RS of "+domain, s.Reputation, want[1])
		near(t, "T of "+domain, s.Trust, want[2])
	}
}

func TestEq8WhereThePaperIsSilent(t *testing.T) {
	for name, c := range map[string]struct {
		ratings []rating
		want    float64
	}{
		"nothing in common keeps the stored R": {[]rating{{"a", "x", 1, 1}, {"b", "y", 1, 1}}, 0.3},
		"the two themselves are left out":      {[]rating{{"a", "b", 1, 1}, {"b", "a", 1, 1}}, 0.3},
		"two zero vectors agree":               {[]rating{{"a", "x", 0, 1}, {"b", "x", 0, 1}}, 0.65},
		"one zero vector disagrees":            {[]rating{{"a", "x", 0, 1}, {"b", "x", 1, 1}}, 0.15},
		"a right angle is halved":              {[]rating{{"a", "x", 1, 1}, {"a", "y", 0, 1}, {"b", "x", 0, 1}, {"b", "y", 1, 1}}, 0.4},
	} {
		stored := map[string]float64{"b": 0.3, "gone": 0.9}
		hear(paper(0.5), c.ratings).Panel(paper(0.5), "a", stored).Settle(stored)
		near(t, name, stored["b"], c.want)
		near(t, "R of a silent domain", stored["gone"], 0.9)
	}
}

func TestEq5WithMissingParts(t *testing.T) {
	heard := hear(paper(0), []rating{{"a", "x", 0, 1}, {"a", "y", 1, 1}, {"b", "x", 1, 1}, {"b", "z", 1, 1}}, "a", "quiet")
	view := heard.Panel(paper(0), "a", nil).View()
	for domain, want := range map[string]float64{"x": 0, "y": 0.75, "z": 0.5, "quiet": 0.5} {
		s, listed := view.Standing(domain)
		if !listed || s.HasReputation {
			t.Errorf("%s: listed %v with reputation %v; its one recommender has R = 0", domain, listed, s.HasReputation)
		}
		near(t, "T of "+domain, s.Trust, want)
	}
	if _, listed := view.Standing("a"); listed {
		t.Error("the view lists its observer")
	}
}

func TestADealingCountsForOneWindow(t *testing.T) {
	p := paper(0)
	w := trust.Window{}.With(p, trust.Dealing{Time: noon, Score: 1, Weight: 1}, p.Epoch(noon.Add(p.Window/2)))
	if _, m := w.Trust(p.Epoch(noon.Add(p.Window))); m != 1 {
		t.Error("the dealing expired early")
	}
	if _, m := w.Trust(p.Epoch(noon.Add(p.Window + p.Step()))); m != 0 {
		t.Error("the dealing outlived the window by more than an epoch")
	}
}

func TestValidateRefusesNaN(t *testing.T) {
	for _, field := range []func(*trust.Params) *float64{
		func(p *trust.Params) *float64 { return &p.Rho },
		func(p *trust.Params) *float64 { return &p.AngleScale },
		func(p *trust.Params) *float64 { return &p.Stranger },
		func(p *trust.Params) *float64 { return &p.Weights.Min },
		func(p *trust.Params) *float64 { return &p.Weights.Max },
	} {
		p := paper(0)
		*field(&p) = math.NaN()
		if p.Validate() == nil {
			t.Errorf("accepted %+v", p)
		}
	}
}
