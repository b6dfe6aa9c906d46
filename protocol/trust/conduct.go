package trust

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"time"
)

// Constants of the guards on users. Evidence is counted in uses of a service of top weight.
const (
	// priorMass is how much evidence a user's starting trust counts as.
	priorMass = 2
	// memory bounds the evidence that is carried into a new epoch, so that the mean keeps moving.
	memory = 20
	// credit is the good evidence against which offences are weighed. It is chosen so that one rating of 0 at
	// the top weight caps trust at 0.6, and two cap it at 0.43.
	credit = 1.5
	// A score of offensive or less is a whole offence, and a score of harmless or more is none. A score
	// between them is part of an offence.
	offensive, harmless = 0.25, 0.5
	// halfLife is how many epochs bad evidence takes to fade by half, for a first offender.
	halfLife = Epochs / 2
	// Each unit of good evidence cancels amendsRate of an offence, up to amendsPerEpoch in one epoch.
	amendsRate, amendsPerEpoch = 1.0 / 16, 0.1
	// maxHosts bounds the domains whose complaints are kept apart.
	maxHosts = 16
)

// Rating is a dealing and who rated it.
type Rating struct {
	Dealing
	// From is the rater's domain, or empty for this one.
	From string
	// Sender is no longer used. A host's complaints count in full or not at all; see Standing.SetAside.
	Sender float64
	// Arrived is when another domain's rating came. It may be zero, if that was at the time of the dealing.
	Arrived time.Time
	// SetAside says that the rater's complaints do not count here at present.
	SetAside bool
	// Holdings is set only for a job that was judged by the older rule for waste (see WasteRule.Judge). Score
	// already includes the factor of the holdings.
	Holdings Holdings
	// Job is set if the dealing is a batch job, and Service then names the service that the job used.
	Job     *JobUse
	Service string
}

// Conduct is the record of a user in the guarded profile.
//
// The user's trust is the lower of two weighted means. The first is the mean of all ratings. The second is
// the mean of the offences alone and a fixed amount of good evidence, so that many good ratings cannot hide
// an offence. A rating can only move the trust towards its own score, and the order of the ratings within
// an epoch does not matter.
//
// Conduct is a value, and its tags are the stored format.
type Conduct struct {
	// Start is the trust with which the user began.
	Start float64 `cbor:"1,keyasint"`
	// Since is the start of the epoch that the record was last aged to, in Unix milliseconds. Level is the
	// trust at that time.
	Since int64   `cbor:"2,keyasint,omitempty"`
	Level float64 `cbor:"3,keyasint"`
	// Lapses counts how often the trust has fallen to 0.5 or less. The count fades slowly.
	Lapses float64 `cbor:"4,keyasint,omitempty"`
	// Amends is the good evidence of this epoch, which will cancel part of the offences when the epoch ends.
	Amends float64 `cbor:"5,keyasint,omitempty"`
	// Pooled sums all the ratings that are not in Hosts.
	Pooled evidence `cbor:"6,keyasint"`
	// Hosts holds each other domain's complaints, sorted by name. A complaint is an offence or a rating below
	// Line. They are kept apart so that one host's complaints can be set aside.
	Hosts []complaint `cbor:"7,keyasint,omitempty"`
	// Line is the pooled mean when the epoch began. No host's complaints move it, so no host can lower that mean.
	Line float64 `cbor:"8,keyasint,omitempty"`
	// Holdings sums the user's jobs that were judged by the older rule for waste. It fades as offences do.
	Holdings Holdings `cbor:"9,keyasint,omitzero"`
	// First and Good are kept only for a guest, to tell when the guest is established. First is the time of
	// the first rating in Unix milliseconds. Good is the amount of good use, up to establishedUse.
	First int64   `cbor:"10,keyasint,omitempty"`
	Good  float64 `cbor:"11,keyasint,omitempty"`
	// Idle holds what the user's jobs have left idle on each service that judges waste.
	Idle []IdleRecord `cbor:"12,keyasint,omitempty"`
}

// evidence sums ratings. Mass is their total weight, and Scored is the sum of weight times score. Offence
// and OffenceScored are the same sums for the offences alone.
type evidence struct {
	_                      struct{} `cbor:",toarray"`
	Mass, Scored           float64
	Offence, OffenceScored float64
}

// complaint sums one host's low ratings of a user.
type complaint struct {
	Domain   string   `cbor:"1,keyasint"`
	Evidence evidence `cbor:"2,keyasint"`
	// Last is when the host's latest complaint arrived, in Unix milliseconds.
	Last int64 `cbor:"3,keyasint,omitempty"`
	// SetAside says that the complaints count only at that host. See Heeding.
	SetAside bool `cbor:"4,keyasint,omitempty"`
}

func (e evidence) plus(other evidence) evidence {
	return evidence{Mass: e.Mass + other.Mass, Scored: e.Scored + other.Scored, Offence: e.Offence + other.Offence, OffenceScored: e.OffenceScored + other.OffenceScored}
}

// scaled returns the evidence with its mass and its offences each multiplied by a factor.
func (e evidence) scaled(mass, offence float64) evidence {
	return evidence{Mass: e.Mass * mass, Scored: e.Scored * mass, Offence: e.Offence * offence, OffenceScored: e.OffenceScored * offence}
}

func (e evidence) mean() float64 { return min(1, e.Scored/e.Mass) }

// ceiling returns the cap that the offences put on the trust.
func (e evidence) ceiling() float64 { return (credit + e.OffenceScored) / (credit + e.Offence) }

func (e evidence) trust(p Params) float64 {
	if p.Uses(Offences) {
		return min(e.mean(), e.ceiling())
	}
	return e.mean()
}

// NewConduct returns the record of a new user who starts with the given trust.
func NewConduct(start float64) Conduct {
	return Conduct{Start: start, Level: start, Pooled: evidence{Mass: priorMass, Scored: priorMass * start}}
}

// IsZero reports whether this is the zero Conduct, which stands for someone without a record.
func (c Conduct) IsZero() bool { return c.Pooled.Mass == 0 }

// sum returns all the evidence that counts, leaving out the complaints of the named host.
func (c Conduct) sum(without string) evidence {
	e := c.Pooled
	for _, h := range c.Hosts {
		if h.Domain != without && !h.SetAside {
			e = e.plus(h.Evidence)
		}
	}
	return e
}

// Trust returns the user's trust, from all the evidence that counts.
func (c Conduct) Trust(p Params) float64 { return min(c.sum("").trust(p), c.thrift(p)) }

// BeforeThrift returns the trust before the guard Thrift caps it for what the user's jobs have left idle.
func (c Conduct) BeforeThrift(p Params) float64 { return c.sum("").trust(p) }

func (c Conduct) thrift(p Params) float64 {
	if !p.Uses(Thrift) {
		return 1
	}
	factor, _ := c.Holdings.Factor()
	return factor
}

// Mean returns the trust before the offences cap it.
func (c Conduct) Mean() float64 { return c.sum("").mean() }

// Merit returns the trust without the complaints of the one host that has lowered it most.
func (c Conduct) Merit(p Params) float64 {
	merit := c.Trust(p)
	for _, h := range c.Hosts {
		merit = max(merit, min(c.sum(h.Domain).trust(p), c.thrift(p)))
	}
	return merit
}

// fade returns the share of bad evidence that is left after some epochs.
func (c Conduct) fade(p Params, epochs Epoch) float64 {
	return math.Exp2(-float64(epochs) / (halfLife * c.Slowdown(p)))
}

// Slowdown returns how many times more slowly than a first offender's the bad evidence fades.
func (c Conduct) Slowdown(p Params) float64 {
	if p.Uses(Relapse) {
		return max(1, c.Lapses)
	}
	return 1
}

// At returns the record aged to now, and reports whether an epoch has ended since it was last aged.
//
// Two cases allow for a clock jump. A record that is dated a little ahead is left alone until time catches
// up, so that it does not age twice. A record that is dated far in the future is given the present date, or
// every new rating would count as late.
func (c Conduct) At(p Params, now time.Time) (next Conduct, moved bool) {
	epochs := p.Epoch(now) - p.Epoch(time.UnixMilli(c.Since))
	if epochs < -(Epochs/10 + 1) {
		c.Since = p.Start(p.Epoch(now)).UnixMilli()
	}
	if epochs <= 0 {
		return c, false
	}
	all := c.sum("")
	if c.Level > harmless && c.Trust(p) <= harmless {
		c.Lapses = min(c.Lapses+1, 8)
	}
	fade := c.fade(p, epochs)
	shrink, forgive := min(1, memory/c.Pooled.Mass), fade
	if all.Offence > 0 {
		forgive *= max(0, 1-min(c.Amends*amendsRate, amendsPerEpoch)/c.Slowdown(p)/all.Offence)
	}
	// A good mean stays as it is while the user is inactive. A bad mean drifts back to the start, and counts
	// as less evidence.
	if c.Pooled = c.Pooled.scaled(shrink, forgive); c.Pooled.Scored < c.Start*c.Pooled.Mass {
		mean, mass := c.Start+(c.Pooled.mean()-c.Start)*fade, priorMass+(c.Pooled.Mass-priorMass)*fade
		c.Pooled.Mass, c.Pooled.Scored = mass, mean*mass
	}
	c.Holdings = c.Holdings.faded(fade)
	hosts := c.Hosts
	c.Hosts = nil
	for _, h := range hosts {
		if h.Evidence = h.Evidence.scaled(min(shrink, memory/h.Evidence.Mass)*fade, forgive); h.Evidence.Mass+h.Evidence.Offence > 0.001 {
			c.Hosts = append(c.Hosts, h)
		}
	}
	c.Lapses *= math.Exp2(-float64(epochs) / (10 * Epochs))
	c.Since, c.Amends, c.Level = p.Start(p.Epoch(now)).UnixMilli(), 0, c.Trust(p)
	c.Line = c.Pooled.mean()
	return c, true
}

// With returns the record with one more rating. Call At first. A rating that arrives late is faded as if it
// had arrived on time.
func (c Conduct) With(p Params, r Rating) Conduct {
	left := c.fade(p, max(0, p.Epoch(time.UnixMilli(c.Since))-p.Epoch(r.Time)))
	mass, conduct := r.Weight/p.Weights.Max*left, r.Score
	if r.Holdings != (Holdings{}) && p.Uses(Thrift) {
		factor, _ := r.Holdings.Factor()
		conduct = min(1, r.Score/factor) // waste is no offence, but is summed apart
	}
	c.Holdings = c.Holdings.with(r.Holdings, left)
	offended := mass * offence(conduct)
	e := evidence{Mass: mass, Scored: mass * r.Score, Offence: offended, OffenceScored: offended * conduct}
	c.Amends += mass * max(0, (r.Score-harmless)/(1-harmless))
	if r.From == "" || r.Score >= cmp.Or(c.Line, c.Pooled.mean()) && offended == 0 {
		c.Pooled = c.Pooled.plus(e)
		return c
	}
	i, known := c.findHost(r.From)
	if c.Hosts = slices.Clone(c.Hosts); !known {
		c.Hosts = slices.Insert(c.Hosts, i, complaint{Domain: r.From})
	}
	h := &c.Hosts[i]
	if h.SetAside && !r.SetAside { // the new complaint must not bring back those that were set aside
		h.Evidence = evidence{}
	}
	h.SetAside = r.SetAside
	h.Evidence, h.Last = h.Evidence.plus(e), max(h.Last, r.Time.UnixMilli(), r.Arrived.UnixMilli())
	if len(c.Hosts) > maxHosts {
		return c.poolLightest(r.From)
	}
	return c
}

func (c Conduct) findHost(domain string) (int, bool) {
	return slices.BinarySearchFunc(c.Hosts, domain, func(h complaint, name string) int { return strings.Compare(h.Domain, name) })
}

// poolLightest makes room in Hosts. It removes the host, other than keep, whose complaints weigh least, and
// adds those complaints to Pooled unless they are set aside.
func (c Conduct) poolLightest(keep string) Conduct {
	lightest := -1
	for i, h := range c.Hosts {
		if h.Domain != keep && (lightest < 0 || h.Evidence.Mass < c.Hosts[lightest].Evidence.Mass) {
			lightest = i
		}
	}
	if !c.Hosts[lightest].SetAside {
		c.Pooled = c.Pooled.plus(c.Hosts[lightest].Evidence)
	}
	c.Hosts = slices.Delete(c.Hosts, lightest, lightest+1)
	return c
}
