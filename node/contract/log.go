package contract

import "time"

// LogQuery selects a page of the log.
type LogQuery struct {
	User   string `json:"user,omitempty"`
	Domain string `json:"domain,omitempty"`
	Kind   string `json:"kind,omitempty"`
	// Since and Until are RFC 3339 times, dates, or durations that count back from now.
	Since  string `json:"since,omitempty"`
	Until  string `json:"until,omitempty"`
	Before uint64 `json:"before,omitempty"`
	Limit  int    `json:"limit,omitempty"`
}

// Log is a page of the log, newest first.
type Log struct {
	Entries []Entry `json:"entries"`
	// Next is the Before of the next page, if there may be one.
	Next uint64 `json:"next,omitempty"`
}

// Entry is one line of the log.
type Entry struct {
	Seq  uint64    `json:"seq"`
	Time time.Time `json:"time"`
	// Kind is grant, refusal, ended, rating, role, alert or admin.
	Kind   string `json:"kind"`
	Reason string `json:"reason"`
	User   string `json:"user,omitempty"`
	// Domain is the other domain, if one took part. A guest is one of its users.
	Domain  string   `json:"domain,omitempty"`
	Guest   bool     `json:"guest,omitempty"`
	Service string   `json:"service,omitempty"`
	Grant   string   `json:"grant,omitempty"`
	Score   *float64 `json:"score,omitempty"`
	Weight  *float64 `json:"weight,omitempty"`
	// Dealt is when the dealing took place, which for one from a file is before Time.
	Dealt *time.Time `json:"dealt,omitempty"`
	// Role and Trust are the user's, after the entry.
	Role  string   `json:"role,omitempty"`
	Trust *float64 `json:"trust,omitempty"`
	// Shadow marks what trust would have changed, had it been enforced.
	Shadow bool `json:"shadow,omitempty"`
}

// Alerts lists what waits for the operator. An alert closes when its cause is gone.
type Alerts struct {
	// Alerts holds the first thousand of Total.
	Alerts []Alert `json:"alerts"`
	Total  int     `json:"total"`
}

// Alert is one thing that waits for the operator.
type Alert struct {
	Kind    string `json:"kind"`
	User    string `json:"user,omitempty"`
	Domain  string `json:"domain,omitempty"`
	Message string `json:"message"`
}
