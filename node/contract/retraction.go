package contract

// Limits of a retraction.
const (
	MaxRetractedGrants  = 1000
	MaxRetractedRatings = 200_000
)

// Retraction asks for ratings to be taken back: those of Grants, or else those since a time that Service, Domain and User select.
type Retraction struct {
	Grants []string `json:"grants,omitempty"`
	// Ratings names single ratings by their places in the log, in place of Grants.
	Ratings []uint64 `json:"ratings,omitempty"`
	// Jobs names jobs by their ids, in place of Grants. Every run of each is taken back, and for an array's id every task.
	Jobs []string `json:"jobs,omitempty"`
	// Service is one of this domain's, "*" for any or none, or NAME@DOMAIN for the ratings that another domain's service gave this one's users.
	Service string `json:"service,omitempty"`
	// Domain selects this domain's ratings of another, of its services and of its users.
	Domain string `json:"domain,omitempty"`
	// User may be a guest, as guest:HOME:USER.
	User string `json:"user,omitempty"`
	// Since and Until bound the time of the dealing, which for a job is its end. They are written as in a LogQuery.
	Since string `json:"since,omitempty"`
	Until string `json:"until,omitempty"`
	// By is "service" or "user", for the ratings that one side gave. Left out, it is "service" with Service or User, and otherwise both.
	By     CallerKind `json:"by,omitempty"`
	Reason string     `json:"reason"`
	DryRun bool       `json:"dry_run,omitempty"`
}

// Retracted is what a retraction has done, or would do.
type Retracted struct {
	// Ratings counts the retracted ratings. SetAside counts how many of them were given by another domain, where they
	// still apply.
	Ratings  int `json:"ratings"`
	SetAside int `json:"set_aside"`
	// Already counts those that had been taken back before.
	Already int `json:"already"`
	// Affected lists up to a thousand of the Total records that change. Records whose role changes come first.
	Affected []Affected `json:"affected"`
	Total    int        `json:"total"`
	// Told lists the other domains that are sent the retraction.
	Told []string `json:"told"`
	// Held lists the domains that would be told but are not members at present. Their notices are kept for up to
	// trust.window, in case they become members again.
	Held   []string `json:"held"`
	DryRun bool     `json:"dry_run"`
	// Pending is why a retraction that is on disk has not been carried out in full yet. The node goes on with it.
	Pending string `json:"pending,omitempty"`
}

// Affected is a record before and after a retraction.
type Affected struct {
	// Kind is user, guest, service or domain. An earlier release may also send "word", for the record of a domain's
	// vouching.
	Kind string `json:"kind"`
	Name string `json:"name"`
	// Trust is T for a domain, and for a guest its own record here.
	Trust    float64 `json:"trust"`
	NewTrust float64 `json:"new_trust"`
	Role     string  `json:"role,omitempty"`
	NewRole  string  `json:"new_role,omitempty"`
}
