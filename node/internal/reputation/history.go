package reputation

import (
	"cmp"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/troth-node/troth/ledger"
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

func (h *history) note(view *trust.View, now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, s := range view.Domains {
		if next, changed := withSample(h.samples[s.Domain], ledger.Sample{Unix: now.Unix(), Trust: float32(s.Trust)}); changed {
			h.samples[s.Domain], h.unsaved[s.Domain] = next, true
		}
	}
	if len(h.samples) == len(view.Domains) {
		return
	}
	for domain := range h.samples {
		if _, listed := view.Standing(domain); !listed {
			delete(h.samples, domain)
			h.unsaved[domain] = true
		}
	}
}

// withSample makes room by dropping the sample whose loss changes the picture least.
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

// save also drops what lies before the start of the window, but for the sample that held then.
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
