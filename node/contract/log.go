package contract

import "time"

// LogQuery selects a page of the log.
type LogQuery struct {
	// User may be a guest, as guest:HOME:USER.
	User   string `json:"user,omitempty"`
	Domain string `json:"domain,omitempty"`
	// Service is one of this domain's, or NAME@DOMAIN for another's.
	Service string `json:"service,omitempty"`
	Kind    string `json:"kind,omitempty"`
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
	// Kind is grant, refusal, ended, rating, retraction, role, waste, alert or admin.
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
	// Actor is the label of the token that acted, or the domain or the signal that did. It is nil for what the node does by itself.
	Actor *string `json:"actor"`
	// ActorKind is the kind of that token, or "domain" or "signal".
	ActorKind string `json:"actor_kind,omitempty"`
	// Retracted marks a rating that has been taken back, and Retracts is the Seq of the rating that a retraction takes back.
	Retracted bool   `json:"retracted,omitempty"`
	Retracts  uint64 `json:"retracts,omitempty"`
}

// Alerts lists what waits for the operator. An alert closes when its cause is gone.
type Alerts struct {
	// Alerts holds the first thousand of Total.
	Alerts []Alert `json:"alerts"`
	Total  int     `json:"total"`
	// Kinds counts them all by kind.
	Kinds map[string]int `json:"kinds"`
}

// Alert is one thing that waits for the operator.
type Alert struct {
	Kind    string `json:"kind"`
	User    string `json:"user,omitempty"`
	Domain  string `json:"domain,omitempty"`
	Service string `json:"service,omitempty"`
	// From is the domain that has given a warning.
	From string `json:"from,omitempty"`
	// Renewed is set for a warning and for a wave of demotions. It advances when the alert has news, so that it can be
	// notified again.
	Renewed time.Time `json:"renewed,omitzero"`
	Message string    `json:"message"`
	// Contact says how the operator of Domain is reached, if that is known. Message then ends with it.
	Contact string `json:"contact,omitempty"`
}

// WithContact returns a text about a domain together with the contact of its operator, if there is one.
func WithContact(text, domain, contact string) string {
	if contact == "" {
		return text
	}
	return text + " (contact at " + domain + ": " + contact + ")"
}

// AlertKinds returns the kinds of alert, the most urgent first.
func AlertKinds() []string {
	return []string{
		"disk", "clone", "clock", "isolated", "expiry", "restored", "distrusted", "unreachable", "suspended", "scheduler", "demotions", "closed", "complaints", "turned", "fallen", "warning", "disputed", "pending", "clash",
		"room", "rate", "outbox", "undelivered", "unheeded", "uncounted", "notify", "certificates", "role",
	}
}

// Notification is what a webhook or a command is told. It holds one of Alert, Role and Waste.
type Notification struct {
	// ID stays the same when a notification is sent again.
	ID string `json:"id"`
	// Type is "alert.opened", "role.changed", "user.warned" or "user.restricted".
	Type   string       `json:"type"`
	Time   time.Time    `json:"time"`
	Domain string       `json:"domain"`
	Text   string       `json:"text"`
	Alert  *Alert       `json:"alert,omitempty"`
	Role   *RoleNotice  `json:"role,omitempty"`
	Waste  *WasteNotice `json:"waste,omitempty"`
}

// RoleNotice is a change of a user's role.
type RoleNotice struct {
	User  string  `json:"user"`
	From  string  `json:"from"`
	To    string  `json:"to"`
	Trust float64 `json:"trust"`
	// Shadow says that trust is not enforced, so the user's rights are the same as before.
	Shadow bool `json:"shadow,omitempty"`
}
