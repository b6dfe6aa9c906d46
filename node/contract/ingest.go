package contract

import (
	"time"

	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// MaxBatch bounds the rows of one request.
const MaxBatch = 5000

// MaxUnknownUsers bounds the unknown users that are listed.
const MaxUnknownUsers = 1000

// NotOurs is the reason for skipping a rating whose source is another domain.
const NotOurs = "another domain's rating"

// Rating is one domain's rating of a dealing with another.
type Rating struct {
	Time   time.Time `json:"time"`
	Source string    `json:"source"`
	Target string    `json:"target"`
	Score  float64   `json:"score"`
	// Weight is the least weight of a service if left out.
	Weight float64 `json:"weight,omitempty"`
	// Side says what the target was, "host" or "home". A rating without one counts for both.
	Side trust.Side `json:"side,omitempty"`
	// Repeat tells apart ratings that are otherwise the same. One that is sent again adds nothing.
	Repeat int `json:"repeat,omitempty"`
}

// Dealing checks the rating and returns it as the equations take it.
func (r Rating) Dealing(weights trust.Bounds) (trust.Dealing, error) {
	d := trust.Dealing{Time: r.Time, Score: r.Score, Weight: r.Weight}
	if d.Weight == 0 {
		d.Weight = weights.Min
	}
	switch target, err := wire.ParseDomain(r.Target); {
	case err != nil || target != r.Target:
		return d, Invalid.Errorf("the target %.100q is not a domain name in lower case", r.Target)
	case r.Source == r.Target:
		return d, Invalid.Errorf("%s rates itself", r.Source)
	case r.Side != trust.BothSides && r.Side != trust.AsHost && r.Side != trust.AsHome:
		return d, Invalid.Errorf("the side %.40q is neither host nor home", r.Side)
	case r.Time.Unix() <= 0:
		return d, Invalid.Errorf("the time is missing or before 1970")
	case !trust.InUnit(r.Score):
		return d, Invalid.Errorf("the score %g is outside 0 to 1", r.Score)
	case !weights.Holds(d.Weight):
		return d, Invalid.Errorf("the weight %g is outside %g to %g (trust.weight_min and trust.weight_max)", d.Weight, weights.Min, weights.Max)
	}
	return d, nil
}

// Ratings is a batch of ratings.
type Ratings struct {
	Ratings []Rating `json:"ratings"`
	DryRun  bool     `json:"dry_run,omitempty"`
}

// Ingested counts what became of the rows of a batch or a file.
type Ingested struct {
	Accepted  int `json:"accepted"`
	Duplicate int `json:"duplicate"`
	Skipped   int `json:"skipped"`
	Rejected  int `json:"rejected"`
	// Reasons counts the skipped and the rejected rows by reason.
	Reasons map[string]int `json:"reasons,omitempty"`
	// Faults lists the rejected rows.
	Faults []Fault `json:"faults,omitempty"`
	// UnknownUsers counts the jobs that were met before their user was known, for up to MaxUnknownUsers names.
	UnknownUsers map[string]int `json:"unknown_users,omitempty"`
	// Updated counts the accepted users who already existed, and Suspended those who were suspended because the file
	// lacks them. Differing counts the duplicates whose record differs from the file.
	Updated   int `json:"updated,omitempty"`
	Suspended int `json:"suspended,omitempty"`
	Differing int `json:"differing,omitempty"`
	// Differences describes the updated, suspended and differing users, up to MaxUnknownUsers of them.
	Differences []Difference `json:"differences,omitempty"`
}

// Difference is what a file of users changes about one, or would change with a sync.
type Difference struct {
	User   string `json:"user"`
	Change string `json:"change"`
}

// NoteDifferences lists some more, as far as there is room.
func (in *Ingested) NoteDifferences(more ...Difference) {
	in.Differences = append(in.Differences, more[:min(len(more), max(0, MaxUnknownUsers-len(in.Differences)))]...)
}

// Fault is a rejected row.
type Fault struct {
	// Row is the row's place in its batch, from 0, or its line in a file.
	Row   int    `json:"row"`
	Cause string `json:"cause"`
}

// Skip counts a row that is left out by design.
func (in *Ingested) Skip(reason string) { in.SkipMany(reason, 1) }

// SkipMany is Skip for several rows, or for none.
func (in *Ingested) SkipMany(reason string, rows int) {
	if rows > 0 {
		in.Skipped += rows
		in.count(reason, rows)
	}
}

// Reject counts a bad row.
func (in *Ingested) Reject(row int, reason string, cause error) {
	in.Rejected++
	in.count(reason, 1)
	if len(in.Faults) < MaxBatch {
		in.Faults = append(in.Faults, Fault{row, cause.Error()})
	}
}

// Add adds the counts of a batch. If lines is not nil, it maps the batch's rows to their lines in the file.
func (in *Ingested) Add(batch Ingested, lines []int) {
	in.Accepted += batch.Accepted
	in.Duplicate += batch.Duplicate
	in.Skipped += batch.Skipped
	in.Rejected += batch.Rejected
	in.Updated += batch.Updated
	in.Suspended += batch.Suspended
	in.Differing += batch.Differing
	in.NoteDifferences(batch.Differences...)
	for reason, n := range batch.Reasons {
		in.count(reason, n)
	}
	for _, f := range batch.Faults {
		if f.Row >= 0 && f.Row < len(lines) {
			f.Row = lines[f.Row]
		}
		if len(in.Faults) < MaxBatch {
			in.Faults = append(in.Faults, f)
		}
	}
	for name, jobs := range batch.UnknownUsers {
		in.NoteUnknown(name, jobs)
	}
}

// NoteUnknown counts jobs of an unknown user.
func (in *Ingested) NoteUnknown(name string, jobs int) {
	if in.UnknownUsers == nil {
		in.UnknownUsers = map[string]int{}
	}
	if in.UnknownUsers[name] > 0 || len(in.UnknownUsers) < MaxUnknownUsers {
		in.UnknownUsers[name] += jobs
	}
}

func (in *Ingested) count(reason string, n int) {
	if in.Reasons == nil {
		in.Reasons = map[string]int{}
	}
	in.Reasons[reason] += n
}
