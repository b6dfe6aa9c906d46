package contract

import "time"

// BudgetUse is what one user has used of one service's budget, within the period that ends now.
type BudgetUse struct {
	Service string  `json:"service"`
	Per     Seconds `json:"per"`
	// Each of these is nil if the budget does not limit it.
	Requests *Allotment `json:"requests,omitempty"`
	Bytes    *Allotment `json:"bytes,omitempty"`
	Refused  *Allotment `json:"refused,omitempty"`
	// StoppedUntil is set while the user is far past the budget. Unless the node is in shadow mode, the service is closed to the user until then.
	StoppedUntil *time.Time `json:"stopped_until,omitempty"`
	Shadow       bool       `json:"shadow,omitempty"`
}

// Allotment is one limit of a budget, and what is left of it.
type Allotment struct {
	Budget int64 `json:"budget"`
	Used   int64 `json:"used"`
	Left   int64 `json:"left"`
}

// UsageReport is what a stretch of a server's log tells about the use of one service.
type UsageReport struct {
	// Service may be left out by a service, and by the operator if only one service has a budget.
	Service string `json:"service,omitempty"`
	// Log identifies the log in up to 64 hex digits. The report covers its lines after From, up to and with To.
	// The node remembers how far it has counted each log, so a report can be sent again.
	Log  string `json:"log"`
	From uint64 `json:"from"`
	To   uint64 `json:"to"`
	Uses []Use  `json:"uses"`
	// Unattributed counts the lines that tell of use by no one who is known for certain.
	Unattributed int  `json:"unattributed,omitempty"`
	DryRun       bool `json:"dry_run,omitempty"`
}

// Use sums up some lines of a log that are about one user.
type Use struct {
	// Grant is the id of the grant that was shown. If that is not known, Subject is its "sub", and the use counts under that user's latest grant.
	Grant   string `json:"grant,omitempty"`
	Subject string `json:"subject,omitempty"`
	// Time is when the use took place. Began, if it is set, is when the token was shown. The use does not count if the grant had expired by then.
	Time  time.Time `json:"time"`
	Began time.Time `json:"began,omitzero"`
	// Lines is how many lines are summed up.
	Lines int `json:"lines"`
	// Requests and Refused are left out where forward auth has counted them. Path is what the refused requests asked for.
	Requests int64  `json:"requests,omitempty"`
	Refused  int64  `json:"refused,omitempty"`
	Path     string `json:"path,omitempty"`
	Bytes    int64  `json:"bytes,omitempty"`
}

// LogsQuery asks how far the logs of a service have been counted.
type LogsQuery struct {
	// Service is as in a UsageReport.
	Service string `json:"service,omitempty"`
}

// Logs says how far the logs of a service have been counted.
type Logs struct {
	Service string `json:"service"`
	// Issuer is the "iss" of this domain's grants, by which a reader tells them from other tokens.
	Issuer string `json:"issuer"`
	// StepMilli is the length of a step of the budget's period, in milliseconds. The lines of one grant within one step can be summed up.
	StepMilli int64 `json:"step_milli"`
	// Positions holds the last line that has been counted of each log, by its id.
	Positions map[string]uint64 `json:"positions"`
}

// Outcome says how forward auth has counted a request. It is the value of the header X-Troth-Counted.
type Outcome string

// The outcomes.
const (
	// CountedRequest is for a request that was allowed.
	CountedRequest Outcome = "request"
	// CountedRefusal is for a refusal that the holder of a live grant has caused.
	CountedRefusal Outcome = "refusal"
	// NotCounted is for a CORS preflight, and for any other refusal: one without a live grant, or one that ordinary clients cause by themselves.
	NotCounted Outcome = "no"
)
