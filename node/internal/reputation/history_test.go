package reputation

import (
	"slices"
	"testing"

	"github.com/troth-node/troth/ledger"
)

func TestAHistoryStaysBoundedAndKeepsItsGreatFall(t *testing.T) {
	var samples []ledger.Sample
	for second := range int64(100_000) {
		s := ledger.Sample{Unix: second, Trust: 0.9 + 0.01*float32(second%2)}
		if second >= 500 && second < 5000 {
			s.Trust -= 0.7
		}
		samples, _ = withSample(samples, s)
	}
	low := slices.IndexFunc(samples, func(s ledger.Sample) bool { return s.Trust < 0.5 })
	if len(samples) != maxSamples || low < 0 || samples[low].Unix != 500 || samples[maxSamples-1].Unix != 99_999 {
		t.Errorf("got %v", samples)
	}
}
