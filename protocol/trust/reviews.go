package trust

import (
	"cmp"
	"hash/crc32"
	"math"
	"slices"
	"time"
)

// Constants of RaterCap.
const (
	// raterVotes is the most votes that one rater has, however many ratings it gives. The service's starting
	// trust has as many votes.
	raterVotes = 2
	maxRaters  = 64
)

// Reviews is the record of a service. It holds the service's trust and, for the guarded profile, the scores
// of its latest raters. It is a value, and its tags are the stored format.
type Reviews struct {
	Trust  float64 `cbor:"1,keyasint"`
	Start  float64 `cbor:"2,keyasint"`
	Raters []rater `cbor:"3,keyasint,omitempty"`
}

type rater struct {
	_             struct{} `cbor:",toarray"`
	ID            uint32
	Last          int64 // Unix milliseconds
	Count, Scored float64
	// Credence is below 1 only where an earlier release has stored it.
	Credence float64
}

// NewReviews returns the reviews of a service that starts with a trust.
func NewReviews(start float64) Reviews { return Reviews{Trust: start, Start: start} }

// LastRated returns when the latest rating came, in Unix milliseconds, or 0.
func (s Reviews) LastRated() (last int64) {
	for _, r := range s.Raters {
		last = max(last, r.Last)
	}
	return last
}

// left returns the share of a rater's count that has not faded by now.
func (r rater) left(p Params, now time.Time) float64 {
	return math.Exp2(-float64(max(0, p.Epoch(now)-p.Epoch(time.UnixMilli(r.Last)))) / halfLife)
}

// With returns the reviews with one more rating. All the users of another
// domain are one rater, since that domain can make up as many as it likes.
func (s Reviews) With(p Params, user string, r Rating, now time.Time) Reviews {
	if r.From != "" {
		user = "\x00" + r.From
	}
	id := crc32.ChecksumIEEE([]byte(user))
	s.Raters = slices.Clone(s.Raters)
	i := slices.IndexFunc(s.Raters, func(r rater) bool { return r.ID == id })
	if i < 0 {
		if len(s.Raters) == maxRaters {
			oldest := slices.MinFunc(s.Raters, func(a, b rater) int { return cmp.Compare(a.Last, b.Last) })
			s.Raters = slices.DeleteFunc(s.Raters, func(r rater) bool { return r.ID == oldest.ID })
		}
		i, s.Raters = len(s.Raters), append(s.Raters, rater{ID: id, Last: now.UnixMilli()})
	}
	old := s.Raters[i]
	left := old.left(p, now)
	s.Raters[i] = rater{ID: id, Last: now.UnixMilli(), Count: old.Count*left + 1, Scored: old.Scored*left + r.Score, Credence: 1}
	return s
}

// Review brings the trust up to date, by eq. 2 or from the raters. With an empty window it keeps its last value.
func (s Reviews) Review(p Params, w Window, now time.Time) Reviews {
	t, m := w.Trust(p.Epoch(now))
	if m == 0 {
		return s
	}
	if s.Trust = t; p.Uses(RaterCap) {
		sum, votes := raterVotes*s.Start, float64(raterVotes)
		for _, r := range s.Raters {
			v := min(raterVotes, r.Count*r.left(p, now)) * r.Credence
			sum, votes = sum+v*r.Scored/r.Count, votes+v
		}
		s.Trust = min(1, sum/votes)
	}
	return s
}
