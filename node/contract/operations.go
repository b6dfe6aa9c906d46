package contract

import "time"

// Rotation asks for new keys.
type Rotation struct {
	// Key is "domain" or "grant". Left out, it is both.
	Key string `json:"key,omitempty"`
	// DropOld stops publishing the old grant keys at once, so that tokens signed with them fail.
	DropOld bool `json:"drop_old,omitempty"`
}

// Rotated holds the ids of the new keys.
type Rotated struct {
	DomainKey string `json:"domain_key,omitempty"`
	GrantKey  string `json:"grant_key,omitempty"`
	// Warning says that verifiers may not know the new grant key yet.
	Warning string `json:"warning,omitempty"`
}

// Level is how a check has come out.
type Level string

// The levels of a finding.
const (
	Passed Level = "ok"
	Warned Level = "warning"
	Failed Level = "failed"
)

// Findings is the outcome of "troth doctor".
type Findings struct {
	Findings []Finding `json:"findings"`
}

// Finding is the outcome of one check.
type Finding struct {
	Check  string `json:"check"`
	Level  Level  `json:"level"`
	Detail string `json:"detail"`
	Remedy string `json:"remedy,omitempty"`
}

// Health is the reply of /healthz and /readyz.
type Health struct {
	Status string `json:"status"`
}

// Clock is the outcome of accepting the machine's clock.
type Clock struct {
	Time time.Time `json:"time"`
	// Accepted is the leap that was accepted, in seconds ahead. It is 0 if the clock had not leapt.
	Accepted float64 `json:"accepted"`
}

// Link signs one browser in to the web page.
type Link struct {
	URL     string    `json:"url"`
	Expires time.Time `json:"expires"`
}

// Reloaded is the outcome of reading config.yaml and policy.yaml again.
type Reloaded struct {
	// Policy is what a changed policy has done, or nil if it is the same.
	Policy *PolicyEffect `json:"policy"`
	// Applied are the changed settings that are now in force, and NeedRestart those that are not.
	Applied     []string `json:"applied"`
	NeedRestart []string `json:"need_restart"`
}
