// Package trust computes how far a domain should trust other domains, users and services, from ratings.
//
// It implements the equations of Li et al., "Grid Dynamic Authorization Model Based on Feedback Mechanism"
// (2009). Comments cite the equations by number, and docs/model.md lists them. The package does no I/O and
// reads no clock, so a node, a replay and a simulation all run the same code. Its records are values: a
// method such as With returns a new record and leaves the old one unchanged.
//
// # Settings and time
//
// [Params] holds the settings, and [Defaults] returns them for a [Profile]. The [Paper] profile is the
// equations as printed. The [Guarded] profile adds protections against lies and unfairness, each of which
// is a [Guard]. A rating counts for the length of a window, which is 30 days by default. The window slides
// in 100 steps, and each step is an [Epoch].
//
// # Trust in domains
//
// A [Dealing] is one rated use of a service. A [Window] sums dealings up into direct trust (D), which is a
// domain's own experience. A [Link] holds the window for one partner domain, together with what the guards
// need. [VectorOf] turns a domain's links into its [Vector], which is the report that it sends to the other
// members.
//
// A [Hearsay] indexes the vectors of all domains. The domain that draws conclusions from them is called the
// observer, and every other author of a vector is a [Recommender]. A [Panel] gives each recommender a
// credibility (R), according to how well its vector agrees with the observer's own experience. A [View]
// then holds a [Standing] for each domain. The standing has the domain's reputation (RS), which is the mean
// of the reports weighted by credibility, and its trust (T), which blends reputation with own experience. A
// standing also judges each [Side] of the domain: its services (the domain as a host) and its users (the
// domain as a home).
//
// # Trust in users and services
//
// [Conduct] is the record of a user in the guarded profile, and [Visit] decides how far a host trusts a
// guest from another domain. [Reviews] is the record of a service. A [WasteRule] says how much a user's
// batch jobs may leave idle.
//
// # Terms used in the code
//
//   - A rater of a domain is a recommender whose vector has an entry about that domain.
//   - A recommender's voice is its credibility after the guard Contradiction has reduced it.
//   - A rater's footing is how established it is. The guards Crowd and Rush reduce the weight of raters
//     with little footing.
//   - A sighting is a report that a domain which used to serve well now serves badly, and a witness is the
//     author of a sighting. A domain has turned (bad) when its witnesses outvote its other raters.
//   - An offence is a rating of 0.25 or less. A rating between 0.25 and 0.5 counts as part of an offence.
//   - A home's credit is the number of its users who may offend at a host before the host closes to its new
//     users. A host's credit is the number of a home's users that it may complain of before its complaints
//     are set aside.
//   - A place is an index into a sorted list of domains, vectors or entries.
package trust
