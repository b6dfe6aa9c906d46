package trust

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"
)

// bucket holds the dealings of one epoch.
type bucket struct {
	epoch Epoch
	sums
}

type sums struct {
	count          int
	scored, weight fixed // Σ e·w and Σ w
}

func (a sums) add(b sums) sums {
	return sums{count: a.count + b.count, scored: a.scored.add(b.scored), weight: a.weight.add(b.weight)}
}

func (a sums) sub(b sums) sums {
	return sums{count: a.count - b.count, scored: a.scored.sub(b.scored), weight: a.weight.sub(b.weight)}
}

// join returns a copy of encoded buckets with one more between them.
func join(before []byte, b bucket, after []byte) []byte {
	encoded := make([]byte, 0, 6*binary.MaxVarintLen64)
	for _, v := range [...]uint64{uint64(b.epoch), uint64(b.count), b.scored.hi, b.scored.lo, b.weight.hi, b.weight.lo} {
		encoded = binary.AppendUvarint(encoded, v)
	}
	return slices.Concat(before, encoded, after)
}

// insert returns a copy of encoded buckets with the sums of one more in its epoch.
func insert(buckets []byte, added bucket) []byte {
	after := buckets
	for len(after) > 0 && firstEpoch(after) < added.epoch {
		_, after, _ = cutBucket(after)
	}
	before := buckets[:len(buckets)-len(after)]
	if same, rest, found := cutBucket(after); found && same.epoch == added.epoch {
		added.sums, after = added.add(same.sums), rest
	}
	return join(before, added, after)
}

func firstEpoch(buckets []byte) Epoch {
	epoch, _ := binary.Uvarint(buckets)
	return Epoch(epoch)
}

// cutBucket decodes the first of some buckets.
func cutBucket(buckets []byte) (b bucket, rest []byte, whole bool) {
	var f [6]uint64
	for i := range f {
		v, n := binary.Uvarint(buckets)
		if n <= 0 {
			return bucket{}, nil, false
		}
		f[i], buckets = v, buckets[n:]
	}
	return bucket{Epoch(f[0]), sums{count: int(f[1]), scored: fixed{f[2], f[3]}, weight: fixed{f[4], f[5]}}}, buckets, true
}

// fixed is a 128-bit sum in units of 2⁻⁵². Unlike floats, these add exactly, so
// the same dealings give the same bits in whatever order they arrive.
type fixed struct{ hi, lo uint64 }

func toFixed(x float64) fixed { return fixed{lo: uint64(math.Round(x * 0x1p52))} }

func (a fixed) add(b fixed) fixed {
	lo, carry := bits.Add64(a.lo, b.lo, 0)
	return fixed{a.hi + b.hi + carry, lo}
}

func (a fixed) sub(b fixed) fixed {
	lo, borrow := bits.Sub64(a.lo, b.lo, 0)
	return fixed{a.hi - b.hi - borrow, lo}
}

func (a fixed) float() float64 { return float64(a.hi)*0x1p12 + float64(a.lo)*0x1p-52 }
