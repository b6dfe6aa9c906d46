package reputation

import (
	"cmp"
	"math"
	"slices"
	"sort"
	"strings"
	"sync"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/trust"
)

// The history of a domain's trust is at most maxSamples, at least a second and leastChange apart.
const maxSamples, leastChange = 120, 0.002

// history keeps how the trust in each domain has moved. It is stored now and then, so a crash loses its last minutes.
type history struct {
	ledger  *ledger.Ledger
	mu      sync.Mutex
	samples map[string][]ledger.Sample
	unsaved map[string]bool
}

func loadHistory(l *ledger.Ledger) (*history, error) {
	h := &history{ledger: l, samples: map[string][]ledger.Sample{}, unsaved: map[string]bool{}}
	return h, l.History.Scan("", func(domain string, samples []ledger.Sample) bool {
		h.samples[domain] = samples
		return true
	})
}

// The series of a domain's two sides have its name with these endings. An earlier release takes them for domains that are gone, and drops them.
const hostSeries, homeSeries = "/host", "/home"

func (h *history) note(view *trust.View, now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	add := func(series string, t float64) {
		if next, changed := withSample(h.samples[series], ledger.Sample{Unix: now.Unix(), Trust: float32(t)}); changed {
			h.samples[series], h.unsaved[series] = next, true
		}
	}
	for _, s := range view.Domains {
		add(s.Domain, s.Trust)
		add(s.Domain+hostSeries, s.AsHost.Trust)
		add(s.Domain+homeSeries, s.AsHome.Trust)
	}
	if len(h.samples) == 3*len(view.Domains) {
		return
	}
	for series := range h.samples {
		domain, _, _ := strings.Cut(series, "/")
		if _, listed := view.Standing(domain); !listed {
			delete(h.samples, series)
			h.unsaved[series] = true
		}
	}
}

// merged returns the three series of a domain as one, in steady time, from the sample that held at some time.
func (h *history) merged(domain string, since time.Time) []contract.Sample {
	h.mu.Lock()
	defer h.mu.Unlock()
	whole, host, home := h.samples[domain], h.samples[domain+hostSeries], h.samples[domain+homeSeries]
	times := []int64{since.Unix()}
	for _, s := range slices.Concat(whole, host, home) {
		times = append(times, max(s.Unix, since.Unix()))
	}
	slices.Sort(times)
	merged := []contract.Sample{}
	for _, at := range slices.Compact(times) {
		if t := valueAt(whole, at); t != nil {
			merged = append(merged, contract.Sample{Time: time.Unix(at, 0).UTC(), Trust: *t, AsHost: valueAt(host, at), AsHome: valueAt(home, at)})
		}
	}
	return merged
}

// valueAt returns what a series was at a time, to the precision that is stored, or nil if it begins later.
func valueAt(samples []ledger.Sample, unix int64) *float64 {
	after := sort.Search(len(samples), func(i int) bool { return samples[i].Unix > unix })
	if after == 0 {
		return nil
	}
	return new(math.Round(float64(samples[after-1].Trust)*1e6) / 1e6)
}

// withSample appends a sample to a series, unless the trust has hardly changed. If the series is full, it drops the
// sample whose loss changes the chart least.
func withSample(samples []ledger.Sample, s ledger.Sample) (next []ledger.Sample, changed bool) {
	switch last := len(samples) - 1; {
	case last < 0:
	case math.Abs(float64(s.Trust-samples[last].Trust)) < leastChange:
		return samples, false
	case s.Unix <= samples[last].Unix:
		samples[last].Trust = s.Trust
		return samples, true
	}
	if samples = append(samples, s); len(samples) <= maxSamples {
		return samples, true
	}
	area := func(i int) float64 {
		return math.Abs(float64(samples[i].Trust-samples[i-1].Trust)) * float64(samples[i+1].Unix-samples[i].Unix)
	}
	least := 1
	for i := 2; i < len(samples)-1; i++ {
		if area(i) < area(least) {
			least = i
		}
	}
	return slices.Delete(samples, least, least+1), true
}

// save stores the series that have changed. It drops the samples before start, except the one that was in force at
// that time.
func (h *history) save(start time.Time) error {
	var domains []string
	var series [][]ledger.Sample
	h.mu.Lock()
	for domain := range h.unsaved {
		for len(h.samples[domain]) > 1 && h.samples[domain][1].Unix < start.Unix() {
			h.samples[domain] = h.samples[domain][1:]
		}
		domains, series = append(domains, domain), append(series, slices.Clone(h.samples[domain]))
	}
	clear(h.unsaved)
	h.mu.Unlock()
	err := cmp.Or(h.ledger.UpdateEach(len(domains), func(i int, tx *ledger.Tx) error {
		if len(series[i]) == 0 {
			h.ledger.History.Delete(tx, domains[i])
		} else {
			h.ledger.History.Put(tx, domains[i], series[i])
		}
		return nil
	})...)
	if err != nil {
		h.mu.Lock()
		defer h.mu.Unlock()
		for _, domain := range domains {
			h.unsaved[domain] = true
		}
	}
	return err
}

// History calls visit with each change of the trust in a domain that is kept, the oldest first.
func (r *Reputation) History(domain string, visit func(since time.Time, trust float64)) {
	r.history.mu.Lock()
	defer r.history.mu.Unlock()
	for _, s := range r.history.samples[domain] {
		visit(time.Unix(s.Unix, 0), float64(s.Trust))
	}
}
