package trust

import (
	"errors"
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

// Window sums the dealings that still count, by epoch, for eq. 1 to 3. It is a value: With returns a new
// Window, so readers need no lock. The zero Window is empty.
type Window struct {
	// earlier holds the buckets before the latest, oldest first. They are encoded, which takes under
	// half the room, and never written to.
	earlier []byte
	// latest is kept apart from earlier, so that adding a dealing usually copies nothing. It is zero only in
	// the zero Window.
	latest bucket
	// total sums all the buckets, so that Trust only has to read and subtract the expired ones.
	total sums
}

// With returns the window with one more dealing, placed by its own time, and
// without those that have expired by now.
func (w Window) With(p Params, d Dealing, now Epoch) Window {
	added := bucket{p.Epoch(d.Time), sums{count: 1, scored: toFixed(d.Score * d.Weight), weight: toFixed(d.Weight)}}
	w.dropExpired(now)
	w.total = w.total.add(added.sums)
	switch {
	case w.latest.count == 0:
		w.latest = added
	case added.epoch == w.latest.epoch:
		w.latest.sums = w.latest.add(added.sums)
	case added.epoch > w.latest.epoch:
		w.earlier, w.latest = join(w.earlier, w.latest, nil), added
	default:
		w.earlier = insert(w.earlier, added)
	}
	return w
}

// dropExpired leaves the latest bucket, however old it is.
func (w *Window) dropExpired(now Epoch) {
	for len(w.earlier) > 0 && firstEpoch(w.earlier).Expired(now) {
		b, rest, _ := cutBucket(w.earlier)
		w.earlier, w.total = rest, w.total.sub(b.sums)
	}
}

// Trust returns δ · Σ e·w / Σ w and the count m of the dealings in the window,
// or zeros if there are none. That is eq. 1 for a user, eq. 3 for a domain and,
// with all weights equal, eq. 2 for a service.
func (w Window) Trust(now Epoch) (value float64, m int) {
	if w.latest.count == 0 || w.latest.epoch.Expired(now) {
		return 0, 0
	}
	w.dropExpired(now)
	return Delta(w.total.count) * (w.total.scored.float() / w.total.weight.float()), w.total.count
}

// MarshalBinary encodes the window as six varints for each epoch.
func (w Window) MarshalBinary() ([]byte, error) {
	if w.latest.count == 0 {
		return []byte{}, nil
	}
	return join(w.earlier, w.latest, nil), nil
}

// UnmarshalBinary is the inverse of MarshalBinary.
func (w *Window) UnmarshalBinary(data []byte) error {
	var read Window
	for rest := data; len(rest) > 0; {
		read.earlier = data[:len(data)-len(rest)]
		var whole bool
		if read.latest, rest, whole = cutBucket(rest); !whole {
			return errors.New("a window of dealings is cut short")
		}
		read.total = read.total.add(read.latest.sums)
	}
	read.earlier = slices.Concat(read.earlier) // a copy, or nil
	*w = read
	return nil
}
