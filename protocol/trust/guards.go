package trust

// Guard is one protection that the guarded profile adds to the paper's equations. Each guard is a bit, so
// that Params.Without can hold several. docs/guarded.md describes each guard and what it prevents.
type Guard uint32

// The guards on recommenders.
const (
	// Contradiction reduces a recommender's weight for each domain on which it flatly contradicts the
	// observer's own experience.
	Contradiction Guard = 1 << iota
	// Counts weighs an entry by the dealings that it claims, up to a point.
	Counts
	// Bloc reduces the weight of a group of recommenders that keep taking the same side in disputes.
	Bloc
	// Doubt moves a reputation that rests on little evidence towards the trust in a stranger.
	Doubt
	// Sooner is retired, and does nothing.
	Sooner
)

// The guards on users, guests and services.
const (
	// Prior counts a user's starting trust as evidence, in place of δ, so that the first few ratings cannot
	// move the trust far.
	Prior Guard = Sooner << (iota + 1)
	// Offences caps a user's trust by the bad ratings alone, so that many good ratings cannot hide them.
	Offences
	// Relapse slows the fading of bad ratings each time that trust is lost.
	Relapse
	// Patience delays a promotion until the trust is clearly high enough, and enough time and ratings have
	// passed.
	Patience
	// Sender is retired, and does nothing. Credit has taken its place.
	Sender
	// SecondOpinion lets one host alone lower a user by one role at most.
	SecondOpinion
	// Vouching is retired, and does nothing. Credit has taken its place.
	Vouching
	// GuestRecord has the host keep its own record of each guest.
	GuestRecord
	// RaterCap bounds one rater's share in a service's trust.
	RaterCap
)

// The guards that need time, or who deals with whom.
const (
	// Turn caps a domain's trust as soon as most of its raters see it serve badly, however good its history
	// is.
	Turn Guard = RaterCap << (iota + 1)
	// Crowd reduces the weight of raters that few established domains deal with, where they would sway a
	// reputation.
	Crowd
	// Rush reduces the weight of entries that are new or have jumped, where they would sway a reputation.
	Rush
	// Thrift caps the trust of a user who goes on wasting after a warning.
	Thrift
	// Credit bounds how many of a home's users can offend at a host, and how many a host can demote at a home.
	Credit
)

// retired holds the guards that no longer act. Their names stay for programs that use them.
const retired = Sooner | Sender | Vouching

var guardNames = map[Guard]string{
	Contradiction: "contradiction", Counts: "counts", Bloc: "bloc", Doubt: "doubt", Sooner: "sooner",
	Prior: "prior", Offences: "offences", Relapse: "relapse", Patience: "patience", Sender: "sender",
	SecondOpinion: "second-opinion", Vouching: "vouching", GuestRecord: "guest-record", RaterCap: "rater-cap",
	Turn: "turn", Crowd: "crowd", Rush: "rush", Thrift: "thrift", Credit: "credit",
}

func (g Guard) String() string { return guardNames[g] }

// Uses reports whether a guard acts under these settings.
func (p Params) Uses(g Guard) bool { return p.Profile == Guarded && (p.Without|retired)&g == 0 }

// Effect records how a guard has changed a figure, so that the change can be explained to a person.
type Effect struct {
	Guard Guard
	// From is what the figure would be without the guard, and To what it is.
	From, To float64
}
