package paging

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestFirstAfterAgreesWithSorting(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		names := make([]string, random.IntN(100))
		for i := range names {
			names[i] = fmt.Sprint(random.IntN(60))
		}
		after, n := fmt.Sprint(random.IntN(30)), 1+random.IntN(10)
		want := slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(names))), func(name string) bool { return name <= after })
		if got := FirstAfter(names, after, n); !slices.Equal(got, want[:min(n, len(want))]) {
			t.Fatalf("of %v, the first %d after %s are not %v", names, n, after, got)
		}
	}
}
