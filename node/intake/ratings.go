package intake

import (
	"cmp"
	"fmt"
	"hash/fnv"
	"iter"
	"slices"
	"strings"
	"unique"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

var ratingColumns = []string{"time", "source", "target", "score"}

// repeatReach bounds the memory that numbers identical rows. Identical rows are counted separately as long
// as they are no more than this many rows apart.
const repeatReach = 250_000

// Ratings yields each valid row of a ratings file with its line number. Rows that are identical in every
// column are separate ratings, and are numbered in the field Repeat.
func (f *File) Ratings() iter.Seq2[int, contract.Rating] {
	return func(yield func(int, contract.Rating) bool) {
		t, err := f.table(ratingColumns, "weight", "side")
		if err != nil {
			f.err = cmp.Or(f.otherFormat(), err)
			return
		}
		t.noteUnused(func(column string) bool {
			return column == "weight" || column == "side" || slices.Contains(ratingColumns, column)
		}, "")
		repeats, earlier := map[uint64]int32{}, map[uint64]int32{}
		for row := range t.rows() {
			r, reason, err := f.rating(row)
			if err != nil {
				f.Tally.Reject(row.line, reason, err)
				continue
			}
			h := fnv.New64a()
			_, _ = fmt.Fprintln(h, r.Time.UnixMicro(), r.Source, r.Target, r.Score, r.Weight, r.Side)
			count := max(repeats[h.Sum64()], earlier[h.Sum64()])
			if r.Repeat, repeats[h.Sum64()] = int(count), count+1; len(repeats) == repeatReach {
				repeats, earlier = map[uint64]int32{}, repeats
			}
			if !yield(row.line, r) {
				return
			}
		}
	}
}

func (f *File) rating(row row) (r contract.Rating, reason string, err error) {
	if r.Time, err = f.times.parse(row.get("time")); err != nil {
		return r, "bad time", err
	}
	if r.Source, err = domain(row, "source"); err != nil {
		return r, "bad name", err
	}
	if r.Target, err = domain(row, "target"); err != nil {
		return r, "bad name", err
	}
	if r.Score, err = f.opts.Scale.score(row.get("score")); err != nil {
		return r, "bad score", err
	}
	if text := row.get("weight"); text != "" {
		if r.Weight, err = parseNumber(text, 0); err != nil || r.Weight <= 0 {
			return r, "bad weight", fmt.Errorf("the weight %.40q is not a number above 0", text)
		}
	}
	switch text := row.get("side"); trust.Side(strings.ToLower(text)) {
	case trust.AsHost:
		r.Side = trust.AsHost
	case trust.AsHome:
		r.Side = trust.AsHome
	case trust.BothSides:
	default:
		return r, "bad side", fmt.Errorf("the side %.40q is neither host nor home; leave it empty for a rating that counts for both", text)
	}
	return r, "", nil
}

func domain(row row, column string) (string, error) {
	name, err := wire.ParseDomain(row.get(column))
	if err != nil {
		return "", fmt.Errorf("the %s %w", column, err)
	}
	return unique.Make(name).Value(), nil
}
