package contract

// Submission is a job as a scheduler is about to queue it.
type Submission struct {
	// Login is the account under which it would run.
	Login string `json:"login"`
	// Partitions are those in which it may run.
	Partitions []string `json:"partitions"`
	// Grant is the id of the grant that it names, if any.
	Grant string `json:"grant,omitempty"`
}

// Admission is the decision on a Submission.
type Admission struct {
	Allowed bool `json:"allowed"`
	// Reason is meant for the user.
	Reason string `json:"reason"`
	// Warning is meant for the user of a job that is allowed, who is past a budget of idle core-hours.
	Warning string `json:"warning,omitempty"`
	// Unknown says that the login is neither a user's nor a guest's, which leaves the choice to the site.
	Unknown bool `json:"unknown"`
	// Grant is set if the job is a guest's, to the grant that it is to be rated under.
	Grant string `json:"grant,omitempty"`
}

// LoginsQuery selects a page of logins, in the order of their names.
type LoginsQuery struct {
	After string `json:"after,omitempty"`
	Limit int    `json:"limit,omitempty"`
}

// Logins is a page of the logins whose users are to have limits in the scheduler.
type Logins struct {
	Logins []Login `json:"logins"`
	// Next is the After of the next page, if there is one.
	Next string `json:"next,omitempty"`
}

// Login is a user's name or one of its accounts, and the limits that follow from its role.
type Login struct {
	Login     string  `json:"login"`
	Role      string  `json:"role"`
	Suspended bool    `json:"suspended"`
	Limits    []Limit `json:"limits"`
	// HasTwin says that another login differs from this one only in case.
	HasTwin bool `json:"has_twin,omitempty"`
}

// Limit is a field of a Slurm association and its value.
type Limit struct {
	Field string `json:"field"`
	Value string `json:"value"`
}
