package trust

import (
	"cmp"
	"encoding/binary"
	"errors"
	"math"
	"math/bits"
	"slices"
	"time"
)

// Dealing is one rated use of a service.
type Dealing struct {
	Time   time.Time
	Score  float64 // the satisfaction e, in [0, 1]
	Weight float64 // the service's weight w, in (0, MaxWeight]
}

// Delta is δ, the factor that holds trust back while there are few dealings.
func Delta(m int) float64 { return (float64(m) + 2) / (float64(m) + 3) }

// Window holds the sums of eq. 1 to 3 for each epoch that has dealings. It is a
// value: With returns a new one, so readers need no lock. The zero Window is empty.
type Window struct {
	earlier []bucket
	// latest stands apart, so that most dealings copy nothing. It is zero only in the zero Window.
	latest bucket
}

type bucket struct {
	epoch          Epoch
	count          int
	scored, weight fixed // Σ e·w and Σ w
}

// With returns the window with one more dealing, placed by its own time, and
// without those that have expired by now.
func (w Window) With(p Params, d Dealing, now Epoch) Window {
	epoch := p.Epoch(d.Time)
	for len(w.earlier) > 0 && w.earlier[0].epoch.Expired(now) {
		w.earlier = w.earlier[1:]
	}
	b := &w.latest
	switch {
	case b.count == 0 || epoch > b.epoch:
		if b.count > 0 {
			w.earlier = slices.Concat(w.earlier, []bucket{*b})
		}
		*b = bucket{epoch: epoch}
	case epoch < b.epoch:
		i, found := slices.BinarySearchFunc(w.earlier, epoch, func(b bucket, e Epoch) int { return cmp.Compare(b.epoch, e) })
		if found {
			w.earlier = slices.Clone(w.earlier)
		} else {
			w.earlier = slices.Concat(w.earlier[:i], []bucket{{epoch: epoch}}, w.earlier[i:])
		}
		b = &w.earlier[i]
	}
	b.count++
	b.scored = b.scored.add(toFixed(d.Score * d.Weight))
	b.weight = b.weight.add(toFixed(d.Weight))
	return w
}

func (w *Window) buckets(yield func(*bucket) bool) {
	for i := range w.earlier {
		if !yield(&w.earlier[i]) {
			return
		}
	}
	_ = w.latest.count == 0 || yield(&w.latest)
}

// Trust returns δ · Σ e·w / Σ w and the count m of the dealings in the window,
// or zeros if there are none. That is eq. 1 for a user, eq. 3 for a domain and,
// with all weights equal, eq. 2 for a service.
func (w Window) Trust(now Epoch) (value float64, m int) {
	var scored, weight fixed
	for b := range w.buckets {
		if !b.epoch.Expired(now) {
			m += b.count
			scored, weight = scored.add(b.scored), weight.add(b.weight)
		}
	}
	if m == 0 {
		return 0, 0
	}
	return Delta(m) * (scored.float() / weight.float()), m
}

// MarshalBinary encodes the window as six varints for each epoch.
func (w Window) MarshalBinary() ([]byte, error) {
	out := make([]byte, 0, 28*(len(w.earlier)+1))
	for b := range w.buckets {
		for _, v := range [...]uint64{uint64(b.epoch), uint64(b.count), b.scored.hi, b.scored.lo, b.weight.hi, b.weight.lo} {
			out = binary.AppendUvarint(out, v)
		}
	}
	return out, nil
}

// UnmarshalBinary is the inverse of MarshalBinary.
func (w *Window) UnmarshalBinary(data []byte) error {
	buckets := make([]bucket, 0, Epochs+2)
	for len(data) > 0 {
		var f [6]uint64
		for i := range f {
			v, n := binary.Uvarint(data)
			if n <= 0 {
				return errors.New("a window of dealings is cut short")
			}
			f[i], data = v, data[n:]
		}
		buckets = append(buckets, bucket{Epoch(f[0]), int(f[1]), fixed{f[2], f[3]}, fixed{f[4], f[5]}})
	}
	if *w = (Window{}); len(buckets) > 0 {
		// The clone drops the spare capacity: windows stay in memory.
		w.earlier, w.latest = slices.Clone(buckets[:len(buckets)-1]), buckets[len(buckets)-1]
	}
	return nil
}

// fixed is a 128-bit sum in units of 2⁻⁵². Unlike floats, these add exactly, so
// the same dealings give the same bits in whatever order they arrive.
type fixed struct{ hi, lo uint64 }

func toFixed(x float64) fixed { return fixed{lo: uint64(math.Round(x * 0x1p52))} }

func (a fixed) add(b fixed) fixed {
	lo, carry := bits.Add64(a.lo, b.lo, 0)
	return fixed{a.hi + b.hi + carry, lo}
}

func (a fixed) float() float64 { return float64(a.hi)*0x1p12 + float64(a.lo)*0x1p-52 }
