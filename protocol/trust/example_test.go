package trust_test

import (
	"fmt"
	"maps"
	"time"

	"github.com/troth-node/troth/protocol/trust"
)

// A domain's direct trust in a partner is the weighted mean of its own ratings, reduced a little while there are few.
func ExampleDirectTrust() {
	params := trust.Defaults(trust.Guarded)
	now := time.Date(2026, 5, 3, 12, 0, 0, 0, time.UTC)

	windows := map[string]trust.Window{}
	rate := func(partner string, score float64) {
		dealing := trust.Dealing{Time: now, Score: score, Weight: 1}
		windows[partner] = windows[partner].With(params, dealing, params.Epoch(now))
	}
	for range 17 {
		rate("beta", 1)
	}
	rate("gamma", 1)
	rate("gamma", 0)

	for _, entry := range trust.DirectTrust("alpha", maps.All(windows), params.Epoch(now)).Entries {
		fmt.Printf("%s: %.2f from %d ratings\n", entry.Domain, entry.Direct, entry.Count)
	}
	// Output:
	// beta: 0.95 from 17 ratings
	// gamma: 0.40 from 2 ratings
}

// Alpha has never used the archive, so it relies on the reports of two other domains, which disagree.
// Alpha can tell which of them to believe, because the liar also contradicts what alpha has seen for itself.
func ExampleView() {
	// entry is what 20 ratings with the given mean score come to.
	entry := func(domain string, score float64) trust.Entry {
		return trust.Entry{Domain: domain, Direct: score * trust.Delta(20), Count: 20}
	}
	// The entries of each vector are sorted by name.
	heard := trust.NewHearsay([]trust.Vector{
		{Domain: "alpha", Entries: []trust.Entry{entry("cluster", 0.9), entry("flaky", 0.2)}},
		{Domain: "honest", Entries: []trust.Entry{entry("archive", 0.9), entry("cluster", 0.9), entry("flaky", 0.2)}},
		{Domain: "liar", Entries: []trust.Entry{entry("archive", 0), entry("cluster", 0), entry("flaky", 1)}},
	}, nil)

	view := heard.Panel(trust.Defaults(trust.Guarded), "alpha", nil).View()

	for term := range view.Terms("archive") {
		fmt.Printf("%s says %.2f, which has the weight %.2f\n", term.Domain, term.Score, term.Weight)
	}
	archive, _ := view.Standing("archive")
	fmt.Printf("alpha trusts the archive at %.2f\n", archive.Trust)
	// Output:
	// honest says 0.90, which has the weight 0.75
	// liar says 0.00, which has the weight 0.00
	// alpha trusts the archive at 0.85
}

// An offence caps a user's trust however many good ratings came before it, and then fades with time.
func ExampleConduct() {
	params := trust.Defaults(trust.Guarded)
	now := time.Date(2026, 5, 3, 12, 0, 0, 0, time.UTC)

	user := trust.NewConduct(0.7)
	rate := func(score float64) {
		user, _ = user.At(params, now) // age the record before each rating
		user = user.With(params, trust.Rating{Dealing: trust.Dealing{Time: now, Score: score, Weight: params.Weights.Max}})
	}

	for range 18 {
		rate(1)
	}
	fmt.Printf("after 18 good uses: %.2f\n", user.Trust(params))

	rate(0)
	fmt.Printf("after one offence:  %.2f\n", user.Trust(params))

	user, _ = user.At(params, now.AddDate(0, 0, 30))
	fmt.Printf("30 days later:      %.2f\n", user.Trust(params))
	// Output:
	// after 18 good uses: 0.97
	// after one offence:  0.60
	// 30 days later:      0.87
}
