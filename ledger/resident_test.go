package ledger

import (
	"errors"
	"maps"
	"math/rand/v2"
	"strconv"
	"testing"
)

func TestAResidentTableEqualsAMapThroughChangesThatFail(t *testing.T) {
	dir, rng, refused := t.TempDir(), rand.New(rand.NewPCG(1, 1)), errors.New("refused")
	l, want := mustOpen(t, dir, testOptions()), map[string]float64{}
	for range 30 {
		l.UpdateEach(20, func(_ int, tx *Tx) error {
			next := maps.Clone(want)
			for range 4 {
				if key := strconv.Itoa(rng.IntN(6)); rng.IntN(3) == 0 {
					delete(next, key)
					l.Pins.Delete(tx, key)
				} else {
					next[key] = rng.Float64()
					l.Pins.Put(tx, key, next[key])
				}
				key := strconv.Itoa(rng.IntN(6))
				value, there := next[key]
				if got, ok := l.Pins.Read(tx, key); got != value || ok != there || l.Pins.Count(tx) != len(next) {
					t.Errorf("%s is %v (%v) among %d, want %v", key, got, ok, l.Pins.Count(tx), next)
				}
			}
			if rng.IntN(3) == 0 {
				return refused
			}
			want = next
			return nil
		})
		if got := maps.Collect(l.Pins.All()); !maps.Equal(got, want) {
			t.Fatalf("committed %v, want %v", got, want)
		}
	}
	check(t, l.Close())
	if got := maps.Collect(mustOpen(t, dir, testOptions()).Pins.All()); !maps.Equal(got, want) {
		t.Errorf("stored %v, want %v", got, want)
	}
}
