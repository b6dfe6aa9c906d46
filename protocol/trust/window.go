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
type Window struct{ buckets []bucket }

type bucket struct {
	epoch          Epoch
	count          int
	scored, weight fixed // Σ e·w and Σ w
}

// With returns the window with one more dealing, placed by its own time, and
// without those that have expired by now.
func (w Window) With(p Params, d Dealing, now Epoch) Window {
	live := w.live(now)
	buckets := append(make([]bucket, 0, len(live)+1), live...)
	epoch := p.Epoch(d.Time)
	i, found := slices.BinarySearchFunc(buckets, epoch, func(b bucket, e Epoch) int { return cmp.Compare(b.epoch, e) })
	if !found {
		buckets = slices.Insert(buckets, i, bucket{epoch: epoch})
	}
	b := &buckets[i]
	b.count++
	b.scored = b.scored.add(toFixed(d.Score * d.Weight))
	b.weight = b.weight.add(toFixed(d.Weight))
	return Window{buckets}
}

func (w Window) live(now Epoch) []bucket {
	i := 0
	for i < len(w.buckets) && w.buckets[i].epoch.Expired(now) {
		i++
	}
	return w.buckets[i:]
}

// Trust returns δ · Σ e·w / Σ w and the count m of the dealings in the window,
// or zeros if there are none. That is eq. 1 for a user, eq. 3 for a domain and,
// with all weights equal, eq. 2 for a service.
func (w Window) Trust(now Epoch) (value float64, m int) {
	var scored, weight fixed
	for _, b := range w.live(now) {
		m += b.count
		scored, weight = scored.add(b.scored), weight.add(b.weight)
	}
	if m == 0 {
		return 0, 0
	}
	return Delta(m) * (scored.float() / weight.float()), m
}

// MarshalBinary encodes the window as six varints for each epoch.
func (w Window) MarshalBinary() ([]byte, error) {
	out := make([]byte, 0, 28*len(w.buckets))
	for _, b := range w.buckets {
		for _, v := range [...]uint64{uint64(b.epoch), uint64(b.count), b.scored.hi, b.scored.lo, b.weight.hi, b.weight.lo} {
			out = binary.AppendUvarint(out, v)
		}
	}
	return out, nil
}

// UnmarshalBinary is the inverse of MarshalBinary.
func (w *Window) UnmarshalBinary(data []byte) error {
	var buckets []bucket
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
	w.buckets = slices.Clone(buckets) // drop the spare capacity: windows stay in memory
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
