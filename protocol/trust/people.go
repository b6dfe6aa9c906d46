package trust

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"math"
	"slices"
	"time"
)

// This file counts people instead of ratings, so that one busy or angry user cannot speak for a whole
// domain. Use is measured in uses of a service of top weight.
const (
	// maxPeople bounds the people who are remembered in one list.
	maxPeople = 512
	// weekEpochs is a week of the default window. An offender counts for half after it.
	weekEpochs = 23
	// A person is established after a week, with good use of at least establishedUse.
	establishedUse = 2
	// regularsPerOffender is how many established people without a recent offence cancel one offender. A large
	// domain has more accidents than a small one, and should not be penalised for its size.
	regularsPerOffender = 20
	// negligibleBlame is the share of an offender below which nothing is worth keeping or counting.
	negligibleBlame = 0.05
)

// offence returns how much of an offence a score is, from 0 to 1.
func offence(score float64) float64 { return min(1, max(0, (harmless-score)/(harmless-offensive))) }

// halved returns the share that is left after some epochs of something that halves in a week.
func halved(epochs Epoch) float64 {
	if epochs <= 0 {
		return 1
	} else if int(epochs) < len(halvings) {
		return halvings[epochs]
	}
	return 0
}

var halvings = func() (table [2 * Epochs]float64) {
	for i := range table {
		table[i] = math.Exp2(-float64(i) / weekEpochs)
	}
	return table
}()

// personID hashes a name. A home chooses its users' names, so it must not be able to find many names with one hash.
func personID(name string) uint64 {
	sum := sha256.Sum256([]byte(name))
	return binary.BigEndian.Uint64(sum[:])
}

// person sums up the dealings of one user with one other domain. The order of its fields is the stored format.
type person struct {
	_  struct{} `cbor:",toarray"`
	ID uint64
	// First and Last are the epochs of the first and the latest dealing.
	First, Last Epoch
	// Weight and Scored are Σ w and Σ e·w, faded to Last. Good is the weight of the harmless dealings, and does not fade.
	Weight, Scored, Good float32
	// Blame is how much of an offender the person is, from 0 to 1, as of the latest offence. That came at Offended, in Unix milliseconds.
	Blame    float32
	Offended int64
}

// with returns the person after one more dealing. One offence of top weight makes a newcomer a whole
// offender, however many harmless uses come with it. For an established person, excuse returns the weight
// of offences that it takes.
func (u person) with(p Params, d Dealing, excuse excuse) person {
	at, weight := p.Epoch(d.Time), float32(d.Weight)
	kept, added := float32(halved(at-u.Last)), weight*float32(halved(u.Last-at))
	u.Weight, u.Scored = u.Weight*kept+added, u.Scored*kept+added*float32(d.Score)
	u.First, u.Last = min(u.First, at), max(u.Last, at)
	if offence(d.Score) == 0 {
		u.Good += weight
		return u
	}
	whole, last := p.Weights.Max, p.Epoch(time.UnixMilli(u.Offended))
	if u.established(&p, at) {
		whole = excuse(&u, &p)
	}
	u.Blame = float32(min(1, float64(u.Blame)*halved(at-last)+min(1, offence(d.Score)*d.Weight/whole)*halved(last-at)))
	u.Offended = max(u.Offended, d.Time.UnixMilli())
	return u
}

func (u *person) established(p *Params, now Epoch) bool {
	return now-u.First >= weekEpochs && float64(u.Good) >= establishedUse*p.Weights.Max
}

// blame returns how much of an offender a person still is.
func (u *person) blame(p *Params, now Epoch) float64 {
	if u.Blame == 0 {
		return 0
	}
	return float64(u.Blame) * halved(now-p.Epoch(time.UnixMilli(u.Offended)))
}

// An excuse returns the weight of offences that makes an established person a whole offender.
type excuse func(*person, *Params) float64

// byShare blames an established guest by the share of offences in all recent use, so that an accident counts for little.
func byShare(u *person, p *Params) float64 { return max(2*p.Weights.Max, float64(u.Weight)) }

// bySecondOffence blames an established user in full from the second offence on, because two offences are enough to demote anyone.
func bySecondOffence(_ *person, p *Params) float64 { return 2 * p.Weights.Max }

// people is a list of persons, in no order. It is a value.
type people []person

// with returns the list with one more dealing, and without those who have had none within the window.
func (ps people) with(p Params, name string, d Dealing, now Epoch, excuse excuse) people {
	id := personID(name)
	next, u := make(people, 0, len(ps)+1), person{ID: id, First: p.Epoch(d.Time), Last: p.Epoch(d.Time)}
	for _, other := range ps {
		switch {
		case other.Last.Expired(now):
		case other.ID == id:
			u = other
		default:
			next = append(next, other)
		}
	}
	if len(next) >= maxPeople {
		next = next.without(next.firstToForget(&p, now))
	}
	return append(next, u.with(p, d, excuse))
}

func (ps people) without(id uint64) people {
	return slices.DeleteFunc(slices.Clone(ps), func(u person) bool { return u.ID == id })
}

// firstToForget picks the person to drop from a full list. Newcomers go first, then established people, and
// offenders last. A flood of harmless new names therefore cannot push an offender or an established person
// out.
func (ps people) firstToForget(p *Params, now Epoch) uint64 {
	worth := func(u *person) float64 {
		if blame := u.blame(p, now); blame >= negligibleBlame {
			return 1 + blame
		} else if u.established(p, now) {
			return 1
		}
		return 0
	}
	return slices.MinFunc(ps, func(a, b person) int { return cmp.Or(cmp.Compare(worth(&a), worth(&b)), cmp.Compare(a.Last, b.Last)) }).ID
}

// Offenders counts the users of one domain who have offended at another domain. Each user counts at most
// once, and the count is reduced a little for each established user who has behaved well.
type Offenders struct {
	// Count is as of Last, the time of the latest offence in Unix milliseconds. It halves in a week.
	Count float64
	Last  int64
}

// At returns the count as of an epoch.
func (o Offenders) At(p Params, now Epoch) float64 {
	if o.Count == 0 {
		return 0
	}
	return o.Count * halved(now-p.Epoch(time.UnixMilli(o.Last)))
}

// offenders returns the count as of now, and how many people have a part in it.
func (ps people) offenders(p *Params, now Epoch) (o Offenders, heads int) {
	for i := range ps {
		u := &ps[i]
		if u.Last.Expired(now) {
			continue
		}
		o.Count, o.Last = o.Count+u.blame(p, now), max(o.Last, u.Offended)
		if u.Blame > 0 && now-p.Epoch(time.UnixMilli(u.Offended)) <= 2*weekEpochs {
			heads++
		} else if u.established(p, now) {
			o.Count -= 1.0 / regularsPerOffender
		}
	}
	if o.Count < negligibleBlame {
		return Offenders{}, 0
	}
	o.Count /= halved(now - p.Epoch(time.UnixMilli(o.Last)))
	return o, heads
}
