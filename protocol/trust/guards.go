package trust

// Guard is one step by which the guarded profile departs from the paper.
// docs/guarded.md describes each, and what it buys.
type Guard uint32

// The guards on recommenders.
const (
	// Contradiction cuts a recommender for each flat contradiction of own experience.
	Contradiction Guard = 1 << iota
	// Counts weighs an entry by the dealings that it claims, up to a point.
	Counts
	// Bloc cuts a camp that meets again in other disputes.
	Bloc
	// Doubt draws a reputation that rests on little toward a stranger's.
	Doubt
	// Sooner is retired, and does nothing.
	Sooner
)

// The guards on users, guests and services.
const (
	// Prior counts the starting value as evidence, in place of δ.
	Prior Guard = Sooner << (iota + 1)
	// Offences caps trust by the bad ratings alone, which good ones cannot bury.
	Offences
	// Relapse slows the fading of bad ratings each time that trust is lost.
	Relapse
	// Patience makes promotion wait for a margin, time and evidence.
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
	// Turn holds a domain's trust down once most of its raters see it serve badly.
	Turn Guard = RaterCap << (iota + 1)
	// Crowd cuts the raters that the dealings of others barely reach, where they would sway a reputation.
	Crowd
	// Rush cuts the entries that are new or have jumped, where they would sway a reputation.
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

// Effect is what a guard has done to a figure.
type Effect struct {
	Guard Guard
	// From is what the figure would be without the guard, and To what it is.
	From, To float64
}
